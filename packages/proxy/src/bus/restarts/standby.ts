import { ChanmeshError } from '@chanmesh/router/base';
import type { RouterPort } from '@chanmesh/router/extension';
import type { Generation, Outstanding } from '../../changes/outstanding.js';
import type { PeerLink } from '../../changes/peer-link.js';
import type { IdPolicy } from '../../policy/id-policy.js';
import { type Op, Roles } from '../../wire/ops.js';
import type { Adjacency } from '../adjacency.js';
import type { Gaps } from '../flow/gaps.js';
import type { Subscriptions } from '../interests/subscriptions.js';
import { Keep, type KeepContext } from './keep.js';

/** One of a dialler's links. The last two are absent if its peer has no bus. */
export interface Uplink {
  readonly link: PeerLink;
  readonly policy: IdPolicy;
  readonly adjacency?: Adjacency;
  readonly subscriptions?: Pick<Subscriptions, 'wanted'>;
}

export interface StandbyContext extends KeepContext {
  readonly port: Pick<RouterPort, 'fault'>;
  readonly gaps: Pick<Gaps, 'cutOff' | 'tell'>;
  readonly facts: Readonly<Record<'relay' | 'streamsOnly' | 'relaysStreams' | 'published', boolean>>;
  readonly outages: Outstanding;
  readonly firstDials: Outstanding;
  /** What each of the router's diallers keeps while it is between links. */
  readonly keeps: Set<Keep>;
  review(adjacency: Adjacency): void;
}

/** The time between two of a dialler's links. */
interface Outage {
  readonly from: PeerLink;
  readonly keep: Keep;
  /** What the hub said as it closed. Absent after a failure, and for a handover. */
  parting: Op<'parting'> | undefined;
  /** Whether receivers are still to be told if they turn out to have missed anything. */
  receivers: 'untold' | 'told' | 'covered';
  welcome: boolean;
  /** The link that is being made, and takes no runs until those that are kept have gone. */
  next: Adjacency | undefined;
  /** Nobody need wait for it any more. */
  readonly release: () => void;
}

/** Keeps what a dialler accepts while it is between links, and says so when that or anything else may be missing. */
export class Standby {
  private uplink: Uplink | undefined;
  private outage: Outage | undefined;
  private closed = false;
  /** Ends the wait for the dialler's first link. */
  private readonly started: () => void;
  private readonly timers = new Set<() => void>();

  /** `overdue` is called `patience` milliseconds after each link has ended, with the name of its peer. */
  constructor(
    private readonly context: StandbyContext,
    private readonly patience: number,
    private readonly overdue: (router: string) => void,
  ) {
    this.started = this.awaitLink(context.firstDials, () => undefined);
  }

  get holdsAny(): boolean {
    if (this.outage) this.context.seal();
    return Boolean(this.outage?.keep.count);
  }

  /** A new link has told its peer what it wants, and is about to greet it. */
  linking(adjacency: Adjacency | undefined): void {
    const { outage } = this;
    if (!outage || !adjacency) return;
    const { parting, from, keep } = outage;
    outage.next = adjacency;
    outage.welcome = false;
    adjacency.setGated(true);
    if (parting && keep.whole && adjacency.peerNumber === undefined) {
      const { receivers, publishers, roles } = parting;
      adjacency.link.tell(0, {
        op: 'returning',
        router: from.terms.peer.router,
        receivers,
        publishers,
        roles,
      });
    }
  }

  onWelcome({ whole }: Op<'welcome'>): void {
    if (this.outage) this.outage.welcome = whole;
  }

  /** A link that closes a cycle must carry all that the others do, and what is kept may have gone by those. */
  review(adjacency: Adjacency): void {
    const { outage } = this;
    if (outage?.next !== adjacency || adjacency.carriage !== 'held') return;
    outage.keep.giveUp();
    this.conclude(outage, adjacency.link);
  }

  /** The link is ready, and takes over. */
  ready(uplink: Uplink): void {
    const { outage, context } = this;
    const { adjacency, link } = uplink;
    this.uplink = uplink;
    this.started();
    if (!outage) return adjacency?.gated ? this.open(adjacency) : undefined;
    if (adjacency?.carriage !== 'carrying' || context.facts.streamsOnly) outage.keep.giveUp();
    this.conclude(outage, link);
  }

  /** The link's peer is closing in good order, and has this to say of those who will come back. */
  part(link: PeerLink, parting: Op<'parting'>): void {
    const outage = this.begin(link);
    // A link on a cycle leaves no gap, even if its peer's other links happen to close first.
    if (!outage) return this.uplink?.link === link ? void (this.uplink = undefined) : undefined;
    const others = parting.publishers - Number((parting.roles & Roles.publishes) !== 0);
    outage.parting = parting;
    if (parting.whole && others <= 0) outage.receivers = 'covered';
  }

  /** Another link to the same mesh is ready, and is to carry what is published from now on. */
  handOver(link: PeerLink, next: Adjacency | undefined): void {
    const outage = this.begin(link);
    if (!outage) return;
    outage.receivers = 'covered';
    outage.next = next;
  }

  /** The link takes no more runs. Returns whether this answers for what its receivers may miss. */
  stop(link: PeerLink, failed: boolean): boolean {
    const outage = this.begin(link);
    if (outage && failed) this.tellReceivers(outage, true);
    return outage !== undefined;
  }

  /** The dialler has stopped. What was kept is reported, unless the peer meant the link to end. Returns that report. */
  close(dismissed: boolean): ChanmeshError | undefined {
    const { outage } = this;
    this.closed = true;
    this.outage = undefined;
    this.started();
    for (const cancel of this.timers) cancel();
    if (!outage) return undefined;
    const { keep, next } = outage;
    outage.release();

    this.context.seal();
    const count = dismissed ? 0 : keep.lost + keep.count;
    this.context.turns.change(() => {
      if (!dismissed) keep.giveUp();
      keep.close();
      if (next) this.open(next);
    });
    const message = `${count} published message${count === 1 ? '' : 's'} found no link to go by before the dialler closed.`;
    return count > 0 ? new ChanmeshError('ERR_MESSAGES_LOST', message, { count }) : undefined;
  }

  private begin(link: PeerLink): Outage | undefined {
    const { uplink, context } = this;
    if (this.outage?.from === link) return this.outage;
    if (this.closed || this.outage || uplink?.link !== link || uplink.adjacency?.onCycle) return undefined;
    const { adjacency, policy, subscriptions } = uplink;
    const keep = new Keep(
      context,
      link,
      policy,
      link.relays && context.facts.relay,
      subscriptions?.wanted ?? 'everything',
      link.title,
    );
    context.keeps.add(keep);
    if (context.facts.relaysStreams) keep.noteBypass();
    const release = (): void => {
      context.keeps.delete(keep);
      stopWaiting();
    };
    const stopWaiting = this.awaitLink(context.outages, () => {
      release();
      keep.giveUp();
      this.tellReceivers(outage);
    });
    const outage: Outage = {
      from: link,
      keep,
      parting: undefined,
      receivers: 'untold',
      welcome: false,
      next: undefined,
      release,
    };
    this.later(() => this.overdue(link.terms.peer.router));
    this.outage = outage;
    this.uplink = undefined;
    adjacency?.become('stopped');
    if (adjacency) context.review(adjacency);
    return outage;
  }

  private conclude(outage: Outage, link: PeerLink): void {
    const { context } = this;
    const { keep, parting, from, next } = outage;
    this.outage = undefined;
    outage.release();
    context.seal();
    if (next) this.open(next);
    if (next) keep.replay(next);
    if (next && keep.lost > 0) context.gaps.tell(next, keep.lost);
    // After a failure the peer's receivers have been told already, and a handover leaves streams a way.
    if (parting && keep.bypassed) this.reportStreamed(from, next);
    keep.close();
    const whole = parting?.whole === true && outage.welcome;
    if (!whole) this.tellReceivers(outage);
    // A peer that is still the same router has kept its other links.
    const others = parting
      ? parting.receivers - Number((parting.roles & Roles.receives) !== 0)
      : Number(outage.receivers !== 'covered');
    const unawaited = (!outage.welcome && others > 0) || Boolean(parting?.absent);
    const mayMiss = unawaited && link.terms.peer.router !== from.terms.peer.router;
    if (!mayMiss || !context.facts.published) return;
    const message = `Other clients of ${from.title} may not be linked again yet, and would miss what is published meanwhile. How many messages is unknown.`;
    context.port.fault(new ChanmeshError('ERR_MESSAGES_LOST', message));
  }

  private reportStreamed(from: PeerLink, next: Adjacency | undefined): void {
    const { gaps, port } = this.context;
    if (next) gaps.tell(next, 0);
    const message = `Messages that were published while ${from.title} restarted went by streams, which are not kept for absent receivers. How many were missed is unknown.`;
    port.fault(new ChanmeshError('ERR_MESSAGES_LOST', message));
  }

  private open(adjacency: Adjacency): void {
    adjacency.setGated(false);
    this.context.review(adjacency);
  }

  private tellReceivers(outage: Outage, always = false): void {
    if (outage.receivers === 'told' || (outage.receivers === 'covered' && !always)) return;
    outage.receivers = 'told';
    this.context.gaps.cutOff(outage.from, []);
  }

  /** Counts among `waits` until the result is called, or until patience runs out and `expired` is. */
  private awaitLink(waits: Outstanding, expired: () => void): () => void {
    let job: Generation | undefined = waits.begin();
    const stop = (): void => {
      const awaited = job;
      job = undefined;
      cancel();
      if (awaited) waits.finish(awaited);
    };
    const cancel = this.later(() => (stop(), expired()));
    return stop;
  }

  private later(step: () => void): () => void {
    const { clock, turns } = this.context;
    if (this.patience === Infinity) return () => undefined;
    const cancel = (): void => void (this.timers.delete(cancel) && stop());
    const stop = clock.after(this.patience, () => this.timers.delete(cancel) && turns.change(step), true);
    this.timers.add(cancel);
    return cancel;
  }
}
