import { ChanmeshError } from '@chanmesh/router/base';
import type { BusPort, LaggingReceiver } from '@chanmesh/router/extension';
import type { Runtime } from '../../changes/runtime.js';
import type { Adjacency } from '../adjacency.js';
import type { Inbound } from './inbound.js';
import { type LinkWatch, MAX_BACKLOG, TICK } from './link-watch.js';
import type { Route } from './run.js';

/** A link that was paused goes on once what it feeds is under this part of its bound. */
const RESUME_BELOW = 3 / 4;
/** What `publish` may queue for links that are still working. */
const MAX_OWN_COUNT = 1_000_000;
const MAX_OWN_BYTES = 512 * 2 ** 20;

/** How full each backlog is, if a receiver's may take `limit` bytes, and who is at least half as far behind as the worst. */
interface Survey {
  readonly limit: number;
  readonly links: readonly { readonly watch: LinkWatch; readonly load: number }[];
  readonly receivers: readonly { readonly lagging: LaggingReceiver; readonly load: number }[];
  readonly worst: number;
  readonly behind: ReadonlySet<unknown>;
}

/**
 * Keeps the backlogs within their bounds. At a bound, the links that feed it are paused, and `publish` throws.
 * If that would hold up a receiver that is keeping up, whoever is furthest behind is dropped instead.
 */
export class Pressure {
  private readonly watched = new Set<LinkWatch>();
  /** Each with the links that it has filled. */
  private readonly paused = new Map<Inbound, Set<LinkWatch>>();
  private anyStuck = false;
  /** Somebody has been dropped in this tick, and the effect is yet to be seen. */
  private relieved = false;
  private surveyed: Survey | undefined;
  private cancelTick: (() => void) | undefined;

  constructor(
    private readonly runtime: Runtime,
    private readonly local: Pick<BusPort, 'lagging'>,
    private readonly watchOf: (adjacency: Adjacency) => LinkWatch | undefined,
  ) {}

  /** The link has messages under way. */
  watch(watch: LinkWatch): void {
    this.watched.add(watch);
    this.tickLater();
  }

  forget(watch: LinkWatch, inbound: Inbound): void {
    this.watched.delete(watch);
    this.paused.delete(inbound);
  }

  /** A run from `from` has been given out; `filled` is a link for which it has to wait. */
  check(from: Inbound, filled?: LinkWatch): void {
    if (filled ? filled.load < 1 : loadOf(from) < 1) return;
    const blockers = this.paused.get(from) ?? new Set();
    this.paused.set(from, filled ? blockers.add(filled) : blockers);
    this.surveyed = undefined;
    from.acknowledger.setPaused(true);
    this.tickLater();
  }

  /** A paused peer has a message for `route`; with none, it says that it holds up others. */
  onWaiting(from: Inbound, route: Route | undefined): void {
    if (!this.paused.has(from) || this.relieved) return;
    const { links, receivers, worst, behind } = this.survey(from.limit);
    if (
      route &&
      [...route.links.members, ...route.receivers.members].every(
        (target) => behind.has(target) || target === from.adjacency,
      )
    ) {
      for (const to of route.links.members) {
        const watch = this.watchOf(to);
        if (watch?.outbound.paused) watch.sample(route.renamed?.get(to) ?? route.id);
      }
      return;
    }
    this.relieved = true;
    const atBound = (load: number): boolean => load > 0 && load >= worst * 0.9;
    for (const { watch, load } of links)
      if (atBound(load) && !watch.outbound.adjacency.link.terms.insists) watch.shed();
    for (const { lagging, load } of receivers)
      if (atBound(load) && !lagging.insists) lagging.trim(lagging.remote / 2, lagging.cost / 2);
  }

  /** Throws if a message that is published here may not be queued. With `heardHere`, a local receiver is to get it too. */
  admit(
    { id, links }: Route,
    own: { readonly count: number; readonly size: number },
    heardHere: boolean,
  ): void {
    const overfull = own.count >= MAX_OWN_COUNT || own.size >= MAX_OWN_BYTES;
    if (!this.anyStuck && !overfull) return;
    const watches = links.members.flatMap((to) => this.watchOf(to) ?? []);
    const isFull = (watch: LinkWatch): boolean =>
      watch.stuck ||
      (overfull && watch.load > 0 && (own.count >= MAX_OWN_COUNT || own.size >= watch.outbound.limit));
    let full = watches.filter(isFull);
    if (full.length === 0) return;
    if (heardHere || watches.some(({ load }) => load < 1 / 2)) {
      // One that has had no chance to take anything yet is not to blame.
      const blamed = full.filter((watch) => watch.hadChance && !watch.outbound.adjacency.link.terms.insists);
      for (const watch of blamed) watch.shed();
      full = full.filter((watch) => !blamed.includes(watch));
    }
    if (full.length === 0) return;
    const { title } = full[0]!.outbound.adjacency.link;
    const message = `Cannot publish on ${id.toString()}: too much waits for ${title}. Await caughtUp when publish returns false, or await a sender's send.`;
    throw new ChanmeshError('ERR_OVERFLOW', message, { id: id.toString() });
  }

  stop(): void {
    this.cancelTick?.();
  }

  /** It is made at most once in a tick, however many ids a paused peer names. */
  private survey(limit: number): Survey {
    if (this.surveyed?.limit === limit) return this.surveyed;
    const links = [...this.watched].map((watch) => ({ watch, load: watch.load }));
    const receivers = this.local
      .lagging()
      .map((lagging) => ({ lagging, load: Math.max(lagging.remote / MAX_BACKLOG, lagging.cost / limit) }));
    const worst = [...links, ...receivers].reduce((most, { load }) => Math.max(most, load), 0);
    const behind = new Set<unknown>([
      ...links.flatMap(({ watch, load }) => (load >= worst / 2 ? watch.outbound.adjacency : [])),
      ...receivers.flatMap(({ lagging, load }) => (load >= worst / 2 ? lagging.receiver : [])),
    ]);
    return (this.surveyed = { limit, links, receivers, worst, behind });
  }

  private tickLater(): void {
    const { clock, turns } = this.runtime;
    this.cancelTick ??= clock.after(TICK, () => turns.run(() => this.tick()), true);
  }

  private tick(): void {
    const { watched, paused } = this;
    this.cancelTick = undefined;
    this.relieved = this.anyStuck = false;
    this.surveyed = undefined;
    for (const watch of watched) {
      if (!watch.tick()) watched.delete(watch);
      this.anyStuck ||= watch.stuck;
    }
    for (const [from, blockers] of paused) {
      if (loadOf(from) >= RESUME_BELOW || [...blockers].some(({ load }) => load >= RESUME_BELOW)) continue;
      paused.delete(from);
      from.acknowledger.setPaused(false);
    }
    if (watched.size + paused.size > 0) this.tickLater();
  }
}

function loadOf({ backlog, limit }: Inbound): number {
  return Math.max(backlog.count / MAX_BACKLOG, backlog.size / limit);
}
