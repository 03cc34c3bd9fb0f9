import { ChanmeshError } from '@chanmesh/router/base';
import type { Outstanding } from '../../changes/outstanding.js';
import { onlyOnce } from '../../changes/turns.js';
import type { Extent } from '../../policy/extent.js';
import { type Op, Roles, Wants } from '../../wire/ops.js';
import type { BusLink } from '../shared/bus-link.js';
import { readExtent } from '../../policy/gap-format.js';
import type { Leftover } from '../shared/leftover.js';
import type { Tables } from '../shared/role.js';
import { ReconnectBuffer } from './reconnect-buffer.js';

/** The time between two of a dialler's links. */
interface Outage {
  readonly from: BusLink;
  readonly buffer: ReconnectBuffer;
  /** What the hub said as it closed. Absent if it said nothing. */
  readonly parting: Op<'parting'> | undefined;
  /** Whether receivers have been told that they may miss anything. */
  told: boolean;
  /** The link that is being made. It takes nothing until what is kept has gone, and `openGate` is called. */
  next:
    { readonly link: BusLink; readonly openGate: () => boolean; welcome?: boolean | 'awaited' } | undefined;
  readonly stopWaiting: () => void;
}

/** The times for which diallers have had no link yet, and have just lost one. A new watcher waits for those. */
export interface Unlinked {
  readonly firstDials: Outstanding;
  readonly outages: Outstanding;
}

/** Carries one dialler from each link to the next. It keeps what is published meanwhile, and says what may be missing. */
export class Reconnection {
  private uplink: BusLink | undefined;
  private outage: Outage | undefined;
  private closed = false;
  private readonly timers = new Set<() => void>();
  private readonly linked: () => void;

  /** `overdue` is called `patience` milliseconds after each link has ended, with the name of its peer. */
  constructor(
    private readonly tables: Tables,
    private readonly unlinked: Unlinked,
    private readonly patience: number,
    private readonly overdue: (router: string) => void,
  ) {
    this.linked = this.countAmong(unlinked.firstDials, patience);
  }

  get holdsAny(): boolean {
    this.tables.writer.seal();
    return Boolean(this.outage?.buffer.kept.count);
  }

  /** A new link has told its peer what it wants, and is about to greet it. */
  linking(link: BusLink): void {
    const { outage } = this;
    if (!outage) return;
    outage.next = { link, openGate: link.outbound.shutGate() };
    outage.buffer.kept.expect(link.link);
    if (!outage.parting || link.status.greeted) return;
    const { peerName: router, status } = outage.from;
    outage.next.welcome = link.link.terms.version > 1 && 'awaited';
    link.link.tell(0, { ...outage.parting, op: 'returning', router, grant: status.peerGrant });
  }

  onWelcome(link: BusLink, { whole }: Op<'welcome'>): void {
    if (this.outage?.next?.link === link) this.outage.next.welcome = whole;
    link.review();
  }

  awaitsWelcome(link: BusLink): boolean {
    return this.outage?.next?.link === link && this.outage.next.welcome === 'awaited';
  }

  /** The link takes over. Unless it is `usable`, what is kept is reported. `published` says whether anything here ever has been. */
  ready(link: BusLink, { usable, published }: { usable: boolean; published: boolean }): void {
    const { outage } = this;
    const { port, writer } = this.tables;
    this.uplink = link;
    this.linked();
    if (!outage) return;
    const { from, buffer, parting, next } = outage;
    const warn = (why: string): void =>
      port.fault(new ChanmeshError('ERR_MESSAGES_LOST', `${why} How many is unknown.`));
    this.outage = undefined;
    outage.stopWaiting();
    writer.seal();
    buffer.replay(link, next?.openGate() === true && next.link === link && usable && !buffer.kept.bypassed);
    buffer.close();
    const vouched = next?.welcome === true && link.hasGrantOf(from);
    this.tellReceivers(outage, vouched);
    // After a failure the peer's receivers have been told already.
    if (parting && buffer.kept.bypassed)
      warn(`Messages that were published while ${from.link.title} restarted ${buffer.kept.bypassed}.`);
    const unawaited = parting
      ? (!next?.welcome && othersIn(parting, Roles.receives)) || (parting.absent && !parting.cutOff?.length)
      : true;
    // A peer that is still the same router has kept its other links.
    if (unawaited && published && link.peerName !== from.peerName && link.hasGrantOf(from))
      warn(
        `Other clients of ${from.link.title} may not be linked again yet, and would miss the messages that are published meanwhile.`,
      );
  }

  /** The link takes no more: its peer has said `parting`, or it is closing or over. Returns whether this answers for what receivers may miss. */
  stop(link: BusLink, parting?: Op<'parting'>): boolean {
    if (this.uplink === link) this.begin(link, parting);
    if (this.outage?.from !== link) return false;
    if (link.link.state === 'closed') this.expireLater(this.outage);
    return true;
  }

  private begin(link: BusLink, parting: Op<'parting'> | undefined): void {
    this.uplink = undefined;
    // A link on a cycle leaves no gap, even if its peer's other links happen to close first.
    if (this.closed || this.outage || this.tables.routes.cycles.has(link.outbound)) return;
    const told = link.status.greeted ? (link.interests.needed ?? link.interests.wanted) : ['any' as const];
    const wanted = parting?.complete ? extentsOf(link, parting.names) : told;
    const buffer = new ReconnectBuffer(this.tables, link, wanted, extentsOf(link, parting?.cutOff));
    const stopWaiting = this.countAmong(this.unlinked.outages, link.link.terms.timeouts.stall);
    this.outage = { from: link, buffer, parting, told: false, next: undefined, stopWaiting };
    link.outbound.enter('stopped');
  }

  private expireLater(outage: Outage): void {
    const { from, buffer, parting } = outage;
    this.later(this.patience, () => {
      this.overdue(from.peerName);
      if (this.outage !== outage) return;
      buffer.expire();
      this.tellReceivers(outage, parting !== undefined && !othersIn(parting, Roles.publishes));
    });
  }

  /** The link that it has stopped has failed. `ownSide` has the relays that are in reach without it. */
  onFailed(leftovers: readonly Leftover[], ownSide: readonly string[]): void {
    const { from, buffer, parting } = this.outage!;
    buffer.onFailed(leftovers, ownSide);
    if (!parting || from.inbound.atRisk().length > 0) this.tellReceivers(this.outage!, false);
  }

  /** The dialler has stopped. What was kept is reported, unless the peer meant the link to end. Returns that report. */
  close(dismissed: boolean): ChanmeshError | undefined {
    const { outage } = this;
    this.closed = true;
    this.outage = undefined;
    this.linked();
    for (const cancel of this.timers) cancel();
    if (!outage) return undefined;
    const { buffer, next } = outage;
    outage.stopWaiting();
    this.tables.writer.seal();
    const count = dismissed ? 0 : buffer.kept.lost + buffer.kept.count;
    this.tables.runtime.turns.change(() => {
      this.tables.writer.seal();
      if (!dismissed) buffer.kept.giveUp();
      buffer.close();
      next?.openGate();
    });
    const message = `${count} published message${count === 1 ? '' : 's'} found no link to go by before the dialler closed.`;
    return count > 0 ? new ChanmeshError('ERR_MESSAGES_LOST', message, { count }) : undefined;
  }

  /** If the hub's other clients are `accountedFor`, only what the hub itself had doubts of may be missing. */
  private tellReceivers(outage: Outage, accountedFor: boolean): void {
    const { from, parting } = outage;
    // What a router with no bus publishes comes by streams, which find another way or report for themselves.
    const heals =
      from.link.terms.version === 1 && [...this.tables.links].some(({ link }) => !link.wants(Wants.soleLink));
    if (outage.told || heals || (accountedFor && parting?.whole)) return;
    const doubts = accountedFor ? extentsOf(from, parting?.doubts) : [];
    outage.told = true;
    this.tables.gaps.cutOff(
      from,
      doubts.length > 0 ? doubts.map((extent) => ({ extent, count: 0 })) : undefined,
      outage.next?.link,
    );
  }

  /** Counts among `waits` until the result is called, for at most `ms`. */
  private countAmong(waits: Outstanding, ms: number): () => void {
    const job = waits.begin();
    const stop = onlyOnce(() => {
      cancel();
      waits.finish(job);
    });
    const cancel = this.later(ms, stop);
    return stop;
  }

  private later(ms: number, step: () => void): () => void {
    const { clock, turns } = this.tables.runtime;
    if (ms === Infinity) return () => undefined;
    const cancel = (): void => (this.timers.delete(cancel) ? stop() : undefined);
    const stop = clock.after(ms, () => this.timers.delete(cancel) && turns.change(step), true);
    this.timers.add(cancel);
    return cancel;
  }
}

function othersIn({ receivers, publishers, roles }: Op<'parting'>, role: number): boolean {
  return (role === Roles.receives ? receivers : publishers) > Number((roles & role) !== 0);
}

function extentsOf({ policy, inbound }: BusLink, names: readonly string[] = []): Extent[] {
  return names.flatMap((name) =>
    policy.translatesWants ? policy.extentIn(readExtent(name, inbound.ingress)) : 'any',
  );
}
