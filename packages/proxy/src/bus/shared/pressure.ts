import { ChanmeshError } from '@chanmesh/router/base';
import type { LaggingReceiver, RouterPort } from '@chanmesh/router/extension';
import type { Turns } from '../../changes/turns.js';
import { Cost } from '../../policy/costs.js';
import { Inbound } from './inbound.js';
import { LinkWatch, TICK } from './link-watch.js';
import { MAX_BACKLOG, Outbound } from './outbound.js';
import type { Account, Part, PublishBatch } from './publish-batch.js';
import type { Route } from './route.js';

/** A link that was paused goes on once what it feeds is under this part of its bound. */
const RESUME_BELOW = 3 / 4;
/** What `publish` may queue for links that are still working. */
const MAX_OWN_COUNT = 1_000_000;
const MAX_OWN_BYTES = 512 * 2 ** 20;

/** How full each backlog is, if a receiver's may take `limit` bytes, and who is at least half as far behind as the worst. */
interface Survey {
  readonly limit: number;
  readonly receivers: readonly { readonly lagging: LaggingReceiver; readonly load: number }[];
  readonly worst: number;
  readonly behind: ReadonlySet<unknown>;
}

/**
 * Keeps the backlogs within their bounds. At a bound, the links that feed it are paused, and `publish` throws.
 * If that would hold up a receiver that is keeping up, whoever is furthest behind is dropped instead.
 */
export class Pressure {
  /** The links that are slow enough to be watched. */
  readonly watches = new Map<Outbound, LinkWatch>();
  /** Destinations other than links that can lag. */
  readonly feeds = new Set<LaggingReceiver>();
  /** Each with the links that it has filled. */
  private readonly paused = new Map<Inbound, Set<Outbound>>();
  private anyStuck = false;
  /** Somebody has been dropped in this tick, and the effect is yet to be seen. */
  private relieved = false;
  private surveyed: Survey | undefined;
  private cancelTick: (() => void) | undefined;

  constructor(
    private readonly turns: Turns,
    private readonly port: Pick<RouterPort, 'bus' | 'clock' | 'dropped'>,
  ) {}

  watch(outbound: Outbound): LinkWatch {
    let watch = this.watches.get(outbound);
    if (!watch) this.watches.set(outbound, (watch = new LinkWatch(outbound, this.port)));
    this.tickLater();
    return watch;
  }

  forget(outbound: Outbound, inbound: Inbound): void {
    this.watches.delete(outbound);
    this.paused.delete(inbound);
  }

  /** Part of a batch has to wait for a link. */
  onQueued(to: Outbound, batch: PublishBatch, part: Part): void {
    const { source } = batch;
    this.watch(to).onQueued(batch.routesOf(part));
    if (!source.link && !source.shares) to.link.grew(batch.sizeOf(part) + Cost.receipt);
    if (to.load < 1) return;
    for (const share of source.shares ?? [batch])
      if (share.source instanceof Inbound) this.pause(share.source).add(to);
  }

  /** Pauses a link if too many of its messages wait here. */
  check(from: Inbound): void {
    if (loadOf(from) >= 1) this.pause(from);
  }

  /** A paused peer has a message for `route`; with none, it says that it holds up others. `self` is its own link. */
  onWaiting(from: Inbound, self: Outbound, route: Route | undefined): void {
    if (!this.paused.has(from) || this.relieved) return;
    const { receivers, worst, behind } = this.survey(from.ingress.limit);
    const links =
      route?.links.members.filter((to) => to instanceof Outbound).filter((to) => to !== self) ?? [];
    if (route && [...links, ...route.receivers.members].every((target) => behind.has(target))) {
      for (const to of links) if (to.paused) this.watch(to).sample(route);
      return;
    }
    this.relieved = true;
    const atBound = (load: number): boolean => load > 0 && load >= worst * 0.9;
    for (const [{ load, link }, watch] of this.watches)
      if (atBound(load) && !link.terms.insists) watch.shed();
    for (const { lagging, load } of receivers)
      if (atBound(load) && !lagging.insists) lagging.trim(lagging.remote / 2, lagging.cost / 2);
  }

  /** Throws if a message that is published here may not be queued. With `heardHere`, a local receiver is to get it too. */
  admit({ id, links }: Route, own: Account, heardHere: boolean): void {
    const overfull = own.count >= MAX_OWN_COUNT || own.size >= MAX_OWN_BYTES;
    if (!this.anyStuck && !overfull) return;
    const targets = links.members.filter((to) => to instanceof Outbound);
    const isFull = ({ stuck, outbound }: LinkWatch): boolean =>
      stuck || (overfull && outbound.load > 0 && (own.count >= MAX_OWN_COUNT || own.size >= outbound.limit));
    let full = targets.flatMap((to) => this.watches.get(to) ?? []).filter(isFull);
    if (heardHere || targets.some(({ load }) => load < 1 / 2)) {
      for (const watch of full) if (watch.blamed) watch.shed();
      full = full.filter(({ blamed }) => !blamed);
    }
    if (full.length === 0) return;
    const message = `Cannot publish on ${id.toString()}: too much waits for ${full[0]!.outbound.link.title}. Await caughtUp when publish returns false, or await a sender's send.`;
    throw new ChanmeshError('ERR_OVERFLOW', message, { id: id.toString() });
  }

  stop(): void {
    this.cancelTick?.();
  }

  private pause(from: Inbound): Set<Outbound> {
    const filled = this.paused.get(from) ?? new Set();
    this.paused.set(from, filled);
    this.surveyed = undefined;
    from.acknowledger.pause(true);
    this.tickLater();
    return filled;
  }

  /** It is made at most once in a tick, however many ids a paused peer names. */
  private survey(limit: number): Survey {
    if (this.surveyed?.limit === limit) return this.surveyed;
    const links = [...this.watches.keys()];
    const receivers = [...this.port.bus.lagging(), ...this.feeds].map((lagging) => ({
      lagging,
      load: Math.max(lagging.remote / MAX_BACKLOG, lagging.cost / limit),
    }));
    const worst = [...links, ...receivers].reduce((most, { load }) => Math.max(most, load), 0);
    const behind = new Set<unknown>([
      ...links.filter(({ load }) => load >= worst / 2),
      ...receivers.flatMap(({ lagging, load }) => (load >= worst / 2 ? lagging.receiver : [])),
    ]);
    return (this.surveyed = { limit, receivers, worst, behind });
  }

  private tickLater(): void {
    this.cancelTick ??= this.port.clock.after(TICK, () => this.turns.run(() => this.tick()), true);
  }

  private tick(): void {
    const { watches, paused } = this;
    this.cancelTick = undefined;
    this.relieved = this.anyStuck = false;
    this.surveyed = undefined;
    for (const [outbound, watch] of watches) {
      if (!watch.tick()) watches.delete(outbound);
      this.anyStuck ||= watch.stuck;
    }
    for (const [from, filled] of paused) {
      if (loadOf(from) >= RESUME_BELOW || [...filled].some(({ load }) => load >= RESUME_BELOW)) continue;
      paused.delete(from);
      from.acknowledger.pause(false);
    }
    if (watches.size + paused.size > 0) this.tickLater();
  }
}

function loadOf({ account, ingress }: Inbound): number {
  return Math.max(account.count / MAX_BACKLOG, account.size / ingress.limit);
}
