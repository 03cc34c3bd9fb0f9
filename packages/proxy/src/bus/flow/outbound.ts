import type { Id } from '@chanmesh/router';
import { Queue } from '@chanmesh/router/base';
import { Cursor, type LogEntry } from '@chanmesh/router/extension';
import type { Runtime } from '../../changes/runtime.js';
import type { Cause } from '../../changes/turns.js';
import type { WideWindows } from '../../credit/wide-windows.js';
import { FULL_WINDOW_BYTES, NARROW_WINDOW, NARROW_WINDOW_BYTES } from '../../credit/windows.js';
import type { Batch } from '../../wire/batch.js';
import { Loss, type Op, Status } from '../../wire/ops.js';
import type { Adjacency } from '../adjacency.js';
import { InFlight } from './in-flight.js';
import type { Hold, Receipt } from './receipt.js';
import type { Part, Run } from './run.js';

/** Streams have the odd lanes, and the even ones from 2 up for as long as any link can last. */
export const BUS_LANE = 2 ** 40;
/** A run whose ids take more than this goes in halves, to stay within a link's headroom. */
const LONGEST_ADDRESSES = 64 * 1024;
/** So many staged bytes go to the link before the turn ends, so that the peer can work meanwhile. */
const WORTH_WRITING = 256 * 1024;
/** How many runs that the peer has, but has not finished, are kept track of. */
const MAX_OPEN_AT_LEAF = 2048;
const MAX_OPEN_AT_RELAY = 1_000_000;

interface Waiter {
  readonly after: number;
  readonly then: () => void;
}

export interface OutboundContext extends Runtime {
  readonly wideWindows: WideWindows;
  /** The cause for a run that goes to other relays. */
  readonly track: () => Cause;
  /** It has runs to write, or runs that are not finished. */
  staged(outbound: Outbound): void;
}

/** The sending half of the bus on one link: a window of runs in flight, and behind it a place in the shared backlog. */
export class Outbound {
  private readonly inFlight = new InFlight();
  private readonly staged = new Queue<{
    readonly run: Run;
    /** Retained until the run is written. */
    readonly batch: Batch;
    readonly part: Part;
    readonly hold: Hold;
    readonly arrival: Cause | undefined;
  }>();
  private readonly stagedLoad = { count: 0, size: 0 };
  private readonly cursor: Cursor<Run>;
  private readonly queued = { count: 0, size: 0 };
  /** How many runs at the head of the backlog hold their receipts as parked, and how many at its tail keep no flush waiting. */
  private parkedRuns = 0;
  private untracked = 0;
  /** How many runs at its head were routed before the filter last changed its mind. */
  private unchecked = 0;
  /** How many runs have ever been queued. */
  private enqueued = 0;
  /** Those who wait for so many queued runs to be written, and then for so many written ones to be acknowledged. */
  private readonly waiters = new Queue<Waiter>();
  private readonly awaitingAck = new Queue<Waiter>();
  private hold: Hold = 'open';
  private wide = false;
  private peerPaused = false;
  private hurried = true;
  /** If runs were still queued when it was last hurried: how many had ever been. It asks again once those are written. */
  private hurryAfter = Infinity;

  constructor(
    private readonly context: OutboundContext,
    readonly adjacency: Adjacency,
    /** The most bytes that may wait for the link. */
    readonly limit: number,
  ) {
    this.cursor = new Cursor((run) => run.isFor(adjacency));
  }

  /** The messages that wait for the window, and their bytes. */
  get backlog(): Readonly<Outbound['queued']> {
    return this.queued;
  }

  get sent(): InFlight['load'] {
    return this.inFlight.load;
  }

  /** How many runs it keeps track of. */
  get openRuns(): number {
    return this.inFlight.size;
  }

  get paused(): boolean {
    return this.peerPaused;
  }

  /** Whether the peer lacks something. */
  get undelivered(): boolean {
    return this.cursor.length + this.staged.length > 0 || this.inFlight.sent > this.inFlight.received;
  }

  /** Whether something is on its way to the peer, or from there to a receiver. */
  get moving(): boolean {
    return this.undelivered || this.inFlight.load.moving > 0;
  }

  /** Takes the part at once if the window has room, and returns whether it did. If not, `enqueue` must follow. */
  offer(run: Run, part: Part): boolean {
    if (this.cursor.length > 0 || !this.hasRoom) return false;
    run.receipt.hold(this.hold);
    this.stage(run, part, this.hold, this.track(run));
    if (this.stagedLoad.size >= WORTH_WRITING) this.write();
    return true;
  }

  enqueue(entry: LogEntry<Run>, part: Part): void {
    const { item: run } = entry;
    this.cursor.add(entry);
    this.enqueued++;
    this.queued.count += run.countOf(part);
    this.queued.size += run.sizeOf(part);
    run.receipt.hold(this.hold);
    if (this.hold === 'parked') this.parkedRuns++;
    if (this.untracked > 0 || !this.track(run)) this.untracked++;
    this.context.staged(this);
  }

  /** Writes what the window has room for. */
  write(): void {
    const { cursor, staged, stagedLoad } = this;
    while (cursor.length > 0 && this.hasRoom) {
      const stale = this.unchecked > 0;
      // The backlog may be its last holder.
      const { messages } = cursor.first;
      messages.retain();
      const { run, part, hold, tracked } = this.dequeue();
      this.stage(
        run,
        stale ? run.allowedFor(part, this.adjacency) : part,
        hold,
        tracked ? run.arrival : undefined,
      );
      messages.release();
    }
    while (staged.length > 0) {
      const { run, batch, part, hold, arrival } = staged.shift();
      stagedLoad.count -= run.countOf(part);
      stagedLoad.size -= run.sizeOf(part);
      if (run.countOf(part) > 0) this.transmit(run, part, hold, arrival);
      batch.release();
      run.receipt.release(hold);
      arrival?.release();
    }
    if (this.enqueued - cursor.length >= this.hurryAfter) {
      this.hurryAfter = Infinity;
      this.askForNews();
    }
    this.serveWaiters();
  }

  /** The link has begun to carry, or has become one between relays. Flushes wait for its backlog from now on. */
  resume(): void {
    if (this.adjacency.carriage === 'carrying' && this.adjacency.core && this.untracked > 0) {
      // Once one is untracked, so are all that follow it.
      let tracked = this.cursor.length - this.untracked;
      for (const run of this.cursor) if (tracked-- <= 0) this.track(run);
      this.untracked = 0;
    }
    if (this.cursor.length > 0) this.context.staged(this);
  }

  /** Returns whether the peer has got further. */
  onAck(op: Op<'ack'>): boolean {
    const most = this.adjacency.peerSays(Status.relay) ? MAX_OPEN_AT_RELAY : MAX_OPEN_AT_LEAF;
    if (this.wide || this.cursor.length > 0) this.wide = this.context.wideWindows.claim(this);
    const progressed = this.inFlight.onAck(op, most);
    this.peerPaused = op.paused;
    if (op.paused) this.park();
    else if (progressed) this.hold = 'open';
    if (this.cursor.length > 0) this.context.staged(this);
    this.serveWaiters();
    return progressed;
  }

  onLost({ runs, reason, type }: Op<'lost'>): void {
    const clashing = reason === Loss.typeClash ? type : '';
    for (const number of runs) this.inFlight.receiptOf(number)?.fail(reason, clashing);
  }

  /** Has the filter asked again about what waits, and the current cause wait for what has been written. */
  refilter(): void {
    this.unchecked = this.cursor.length;
    this.write();
    this.adjacency.link.tell(BUS_LANE, { op: 'hurry' });
  }

  narrow(): void {
    this.wide = false;
  }

  /** Tells the peer that no run is on its way, so that losing this link alarms nobody. Returns `false` if some still wait. */
  sayIdle(): boolean {
    this.write();
    if (this.cursor.length === 0) this.adjacency.link.send(BUS_LANE, { op: 'idle' });
    return this.cursor.length === 0;
  }

  /** Asks the peer to say at once what has arrived. */
  hurry(): void {
    this.write();
    if (this.cursor.length > 0) this.hurryAfter = this.enqueued;
    this.askForNews();
  }

  /** Calls `then` once the peer has all that is queued now, or the link is over. A link that is held waits for flushes. */
  afterSent(then: () => void): void {
    if (!this.undelivered || this.adjacency.carriage === 'held') return then();
    this.waiters.push({ after: this.enqueued, then });
    this.hurry();
  }

  /** Nobody waits for this link until it has taken something more. */
  park(): void {
    if (this.hold === 'parked') return;
    this.write();
    this.hold = 'parked';
    this.inFlight.parkAll();
    let parked = this.parkedRuns;
    this.parkedRuns = this.cursor.length;
    for (const run of this.cursor) if (parked-- <= 0) run.receipt.park();
  }

  /** The peer's name for each message that waits. */
  *waiting(): IterableIterator<Id> {
    for (const run of this.cursor) {
      for (const { id, links, renamed } of run.routes)
        if (links.placeOf(this.adjacency) >= 0) yield renamed?.get(this.adjacency) ?? id;
    }
  }

  /** Drops the oldest runs until no more than these wait, and tells `each` the peer's name for every message. */
  drop(count: number, size: number, each: (id: Id) => void): void {
    while (this.cursor.length > 1 && (this.queued.count > count || this.queued.size > size)) {
      const { run, part, hold, tracked } = this.dequeue();
      const routes = part.indexes?.map((index) => run.routes[index]!) ?? run.routes;
      for (const { id, renamed } of routes) each(renamed?.get(this.adjacency) ?? id);
      run.receipt.release(hold);
      if (tracked) run.arrival?.release();
    }
  }

  /** The link is over. Returns the unfinished receipts, each with a `parked` hold, and whether the peer had the run. */
  abandon(): ReturnType<InFlight['abandon']> {
    const left = this.inFlight.abandon();
    const give = (receipt: Receipt, hold: Hold, arrival: Cause | undefined): void => {
      receipt.hold('parked');
      receipt.release(hold);
      arrival?.release();
      left.push({ receipt, arrived: false });
    };
    while (this.staged.length > 0) {
      const { run, hold, arrival } = this.staged.shift();
      give(run.receipt, hold, arrival);
    }
    while (this.cursor.length > 0) {
      const { run, hold, tracked } = this.dequeue();
      give(run.receipt, hold, tracked ? run.arrival : undefined);
    }
    this.context.wideWindows.release(this);
    for (const queue of [this.awaitingAck, this.waiters]) while (queue.length > 0) queue.shift().then();
    return left;
  }

  private get hasRoom(): boolean {
    const { carriage, link, policy } = this.adjacency;
    // What has been written is replayed whatever the filter has come to say meanwhile.
    if (link.interrupted && policy.filters) return false;
    return !this.peerPaused && carriage !== 'held' && this.fill < 1;
  }

  /** The part of the window that is in use. */
  private get fill(): number {
    const { wide, stagedLoad, inFlight } = this;
    const { window } = this.adjacency.link.terms;
    const count =
      (inFlight.load.count + stagedLoad.count) / (wide ? window : Math.min(window, NARROW_WINDOW));
    return Math.max(
      count,
      (inFlight.load.size + stagedLoad.size) /
        Math.min(wide ? FULL_WINDOW_BYTES : NARROW_WINDOW_BYTES, this.limit / 16),
    );
  }

  private askForNews(): void {
    if (this.hurried || !this.moving) return;
    this.hurried = true;
    this.adjacency.link.send(BUS_LANE, { op: 'hurry' });
  }

  private track(run: Run): Cause | undefined {
    if (!this.adjacency.core || this.adjacency.carriage === 'held') return undefined;
    run.holdArrival(this.context.track);
    return run.arrival;
  }

  private stage(run: Run, part: Part, hold: Hold, arrival: Cause | undefined): void {
    run.messages.retain();
    this.staged.push({ run, batch: run.messages, part, hold, arrival });
    this.stagedLoad.count += run.countOf(part);
    this.stagedLoad.size += run.sizeOf(part);
    this.context.staged(this);
  }

  private dequeue(): { run: Run; part: Part; hold: Hold; tracked: boolean } {
    const tracked = this.cursor.length > this.untracked;
    const run = this.cursor.first;
    const part = run.partFor(this.adjacency);
    const hold = this.parkedRuns > 0 ? 'parked' : 'open';
    if (hold === 'parked') this.parkedRuns--;
    if (this.unchecked > 0) this.unchecked--;
    if (!tracked) this.untracked--;
    this.queued.count -= run.countOf(part);
    this.queued.size -= run.sizeOf(part);
    this.cursor.shift();
    return { run, part, hold, tracked };
  }

  private transmit(run: Run, part: Part, hold: Hold, arrival: Cause | undefined): void {
    const { link } = this.adjacency;
    const { addresses, batch } = run.encode(part, this.adjacency);
    if (link.format.codec && batch.count > 1 && addresses.bytes.length > LONGEST_ADDRESSES) {
      const indexes = part.indexes ?? [...run.routes.keys()];
      const middle = indexes.length >> 1;
      for (const half of [indexes.slice(0, middle), indexes.slice(middle)])
        this.transmit(run, { indexes: half }, hold, arrival);
      return;
    }
    run.receipt.hold(hold);
    this.inFlight.add(run.receipt, batch.count, batch.cost, hold);
    this.hurried = false;
    const urgent = this.fill >= 1 / 2 || this.waiters.length + this.awaitingAck.length > 0;
    const op: Op = {
      op: 'run',
      urgent,
      path: run.pathTo(this.adjacency),
      claims: run.from && this.adjacency.policy.attribution.disclose(run.from),
      type: run.routes[0]!.id.type ?? '',
      addresses,
      batch,
    };
    if (arrival) op.ticket = link.tickets.issue(arrival, 'essential');
    link.send(BUS_LANE, op);
  }

  private serveWaiters(): void {
    const { waiters, awaitingAck, inFlight } = this;
    const dequeued = this.enqueued - this.cursor.length;
    while (waiters.length > 0 && this.staged.length === 0 && waiters.first.after <= dequeued)
      awaitingAck.push({ after: inFlight.sent, then: waiters.shift().then });
    while (awaitingAck.length > 0 && awaitingAck.first.after <= inFlight.received) awaitingAck.shift().then();
  }
}
