import type { Id } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import { nameOf, type RouterPort } from '@chanmesh/router/extension';
import { randomNumber } from '../../changes/runtime.js';
import { DEFAULT_WINDOW, FULL_WINDOW_BYTES, NARROW_WINDOW } from '../../credit/windows.js';
import { Tally } from '../../policy/tally.js';
import { Status } from '../../wire/ops.js';
import { gapOps } from '../../policy/gap-format.js';
import type { Outbound } from './outbound.js';
import type { Route } from './route.js';

/** How often links that are slow to answer are looked at, in milliseconds. */
export const TICK = 50;
/** How long a relay that answers may leave batches unfinished before `settled` passes it over. */
const PATIENCE = 60_000;
/** How many ids a paused link names in one tick, and how many messages of its backlog it looks through for them. */
const MAX_SAMPLES = 2048;
const MAX_SCANNED = 32_768;

/**
 * Watches a link that is slow to take what is published, and applies its `overflow` option. Time is counted in ticks,
 * so that a pause of this process is not blamed on the peer.
 */
export class LinkWatch {
  private stillTicks = 0;
  /** Ticks for which many messages have waited beyond the link, and how many had been taken there when they began. */
  private parkedTicks = 0;
  private unparkedBefore = 0;
  /** Ticks since a relay that paused the link was told that it holds others up. */
  private ticksSinceAsked: number | undefined;
  private wasFull = false;
  private wasPaused = false;
  private dropping = false;
  /** What the peer is to be told was dropped, once it reads again. */
  private dropped: Tally | undefined;
  private readonly samples = new Set<string>();
  /** While the link is paused: the search of its backlog for ids to name, and whether another must follow. */
  private scan: Iterator<Id> | undefined;
  private scanAgain = false;

  constructor(
    readonly outbound: Outbound,
    private readonly port: Pick<RouterPort, 'dropped' | 'clock'>,
  ) {}

  /** Whether it has been at its bound for a whole tick, and has taken nothing in that time. */
  get stuck(): boolean {
    return this.wasFull && this.stillTicks > 1 && this.outbound.load >= 1;
  }

  /** Whether it may be closed for holding up others. One that has had no chance to take anything yet is not to blame. */
  get blamed(): boolean {
    return this.wasFull && !this.outbound.link.terms.insists;
  }

  onAck(progressed: boolean): void {
    const { dropped, wasPaused } = this;
    const { paused, link } = this.outbound;
    this.wasPaused = paused;
    if (paused && !wasPaused) {
      this.scanAgain = true;
      this.sendSamples();
    }
    if (!paused) [this.ticksSinceAsked, this.scan, this.scanAgain] = [undefined, undefined, false];
    if (!progressed && paused === wasPaused) return;
    this.stillTicks = 0;
    this.dropped = undefined;
    for (const op of dropped ? gapOps(dropped.entries(), randomNumber(this.port.clock), []) : [])
      link.send(0, op);
  }

  /** Messages with these routes have been added to the backlog. */
  onQueued(routes: readonly Route[]): void {
    const { outbound } = this;
    if (outbound.paused) for (const route of routes) this.sample(route);
    if (outbound.link.terms.overflow === 'drop-oldest' && (this.dropping || outbound.load >= 1)) this.drop();
  }

  /** Has the paused peer told that a message with this route waits for it. */
  sample(route: Route): void {
    if (this.samples.size < MAX_SAMPLES) this.samples.add(nameOf(this.nameFor(route)));
    else this.scanAgain = true;
  }

  /** Returns whether it needs another. */
  tick(): boolean {
    const { outbound } = this;
    const { link, status, backlog } = outbound;
    const { parked, unparked } = outbound.inFlight.load;
    const { overflow, window } = link.terms;
    this.wasFull = outbound.load >= 1;
    this.dropping &&= backlog.length > 0;
    this.stillTicks = outbound.overdue ? this.stillTicks + 1 : 0;
    if (this.ticksSinceAsked !== undefined) this.ticksSinceAsked++;
    const flowsBeyond =
      parked < Math.min(window, NARROW_WINDOW) || unparked - this.unparkedBefore >= NARROW_WINDOW / 4;
    [this.parkedTicks, this.unparkedBefore] = flowsBeyond
      ? [0, unparked]
      : [this.parkedTicks + 1, this.unparkedBefore];
    this.sendSamples();
    if (this.stillTicks > 1 && status.core) link.liveness.check();
    const stalled = this.isLong(this.stillTicks) || (link.absent && outbound.moving);
    // A relay that answers parks for itself what waits beyond it, and a leaf has no way but its one link.
    const givenUp =
      outbound.state === 'held' ||
      (status.core
        ? link.absent
        : status.says(Status.relay) || (overflow !== 'wait' && outbound.undelivered));
    if (stalled && (givenUp || (this.stillTicks * TICK > PATIENCE && !link.interrupted))) outbound.park();
    const heldHere = stalled && backlog.length > 0 && outbound.state !== 'held';
    const heldBeyond = this.isLong(this.parkedTicks);
    if (overflow === 'close' && (heldHere || heldBeyond)) this.close();
    if (overflow === 'drop-oldest' && heldHere) this.drop();
    if (overflow === 'drop-oldest' && heldBeyond && !stalled) {
      this.parkedTicks = 0;
      link.send(0, { op: 'trim' });
    }
    return outbound.overdue || (overflow !== 'wait' && parked > 0);
  }

  /** The link holds up others. A relay that has paused it gets a while to deal with its own slow peer. */
  shed(): void {
    const { link, status, paused } = this.outbound;
    if (!paused || !status.peerSays(Status.relay) || this.isLong(this.ticksSinceAsked ?? 0))
      return this.close();
    if (this.ticksSinceAsked === undefined) link.send(0, { op: 'waiting', id: '' });
    this.ticksSinceAsked ??= 0;
  }

  private isLong(ticks: number): boolean {
    return ticks > 1 && (ticks - 1) * TICK >= this.outbound.link.liveness.patience;
  }

  private nameFor({ id, renamed }: Route): Id {
    return renamed?.get(this.outbound) ?? id;
  }

  /** The peer's name for each message that waits. */
  private *waiting(): IterableIterator<Id> {
    const { outbound } = this;
    for (const batch of outbound.backlog)
      for (const route of batch.routesOf(batch.partFor(outbound))) yield this.nameFor(route);
  }

  private sendSamples(): void {
    if (this.scanAgain && !this.scan) [this.scan, this.scanAgain] = [this.waiting(), false];
    for (let left = MAX_SCANNED, most = this.samples.size + MAX_SAMPLES; left > 0 && this.scan; left--) {
      const next = this.scan.next();
      if (next.done) this.scan = undefined;
      else if (this.samples.add(nameOf(next.value)).size >= most) break;
    }
    for (const id of this.samples) this.outbound.link.send(0, { op: 'waiting', id });
    this.samples.clear();
  }

  private drop(): void {
    const { outbound } = this;
    const tally = (this.dropped ??= new Tally());
    const before = tally.total;
    this.dropping = true;
    this.scanAgain ||= this.scan !== undefined;
    this.scan = undefined;
    for (const route of outbound.drop(DEFAULT_WINDOW, Math.min(FULL_WINDOW_BYTES, outbound.limit / 2)))
      tally.add(this.nameFor(route), 1);
    this.port.dropped(tally.total - before);
  }

  private close(): void {
    const { link, backlog, inFlight } = this.outbound;
    const count = backlog.load.count + inFlight.load.count;
    const [id] = this.waiting();
    const message = `${link.title} fell too far behind, so its link was closed with ${count} published messages waiting for it.`;
    link.abort(new ChanmeshError('ERR_SLOW_PEER', message, { id: id?.toString(), count }));
  }
}
