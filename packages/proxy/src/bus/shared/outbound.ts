import { Queue } from '@chanmesh/router/base';
import type { LogEntry } from '@chanmesh/router/extension';
import type { PeerLink } from '../../changes/peer-link.js';
import type { Cause } from '../../changes/turns.js';
import type { WideWindows } from '../../credit/wide-windows.js';
import { FULL_WINDOW_BYTES, NARROW_WINDOW, NARROW_WINDOW_BYTES } from '../../credit/windows.js';
import type { IdPolicy } from '../../policy/id-policy.js';
import type { Format } from '../../wire/batch.js';
import { type Op, Status } from '../../wire/ops.js';
import type { Due } from '../../changes/agenda.js';
import { Backlog, type Logged, neededBy, type Queued } from './backlog.js';
import { InFlight } from './in-flight.js';
import { type Leftover, leftoverOf } from './leftover.js';
import type { LinkStatus } from './link-status.js';
import type { Part, PublishBatch } from './publish-batch.js';
import { type Hold, placesIn } from './receipt.js';
import type { Destination, Route } from './route.js';
import type { Routes } from './routes.js';

/** Streams have the odd lanes, and the even ones from 2 up for as long as any link can last. */
export const BUS_LANE = 2 ** 40;
/** The most messages in one backlog. */
export const MAX_BACKLOG = 250_000;
/** A batch whose ids take more than this goes in halves, to stay within a link's headroom. */
const LONGEST_ADDRESSES = 64 * 1024;
/** How many batches that the peer has, but has not finished, are kept track of. */
const MAX_OPEN_AT_LEAF = 2048;
const MAX_OPEN_AT_RELAY = 1_000_000;

/**
 * - `pending`: it takes no batches yet, because they could overtake others.
 * - `held`: it takes them, and sends them once all that went by other ways has arrived.
 * - `stopped`: it takes no new ones, because the link is closing or over.
 */
export type SendState = 'pending' | 'held' | 'carrying' | 'stopped';

/** A message for a link. The bytes of a run are retained until it has been given that. */
export interface Outgoing {
  readonly link: PeerLink;
  readonly lane: number;
  readonly op: Op;
}

/** What the links of one router share for sending. */
export interface Sending {
  readonly outgoing: Due<Outgoing>;
  readonly writes: Due<Outbound>;
  /** Links that have asked their peers to answer at once, and those that are owed any acknowledgement. */
  readonly asking: Due<Outbound>;
  readonly owed: Due<Outbound>;
  readonly routes: Pick<Routes, 'invalidate'>;
  readonly wideWindows: WideWindows;
  /** A cause that barriers wait for. */
  readonly beginTransit: () => Cause;
}

/** The sending half of the bus on one link: a window of batches in flight, and behind it a backlog. */
export class Outbound implements Destination {
  readonly format: Format;
  readonly inFlight = new InFlight();
  readonly backlog = new Backlog(this);
  private current: SendState = 'pending';
  private readonly gates = new Set<object>();
  private enqueued = 0;
  /** So many of those were routed before the filter last changed its mind. */
  private unchecked = 0;
  /** Those who wait for so many queued batches to be written, and then for so many written ones to be acknowledged. */
  private readonly awaitingWrite = new Queue<{ readonly after: number; readonly then: () => void }>();
  private readonly awaitingAck = new Queue<{ readonly after: number; readonly then: () => void }>();
  private onNextBatch: (() => void) | undefined;
  private onDrained: { readonly then: () => void; readonly wholly: boolean } | undefined;
  private hold: Hold = 'open';
  private wide = false;
  private peerPaused = false;
  /** Whether the peer is to be asked for news at the next write, and for how many of the queued batches that is wanted. */
  private hurrying = false;
  private hurryUpTo = 0;
  /** The number of the latest batch that was `urgent`. */
  private urgentUpTo = 0;
  /** While it is due a `remind`: how many batches must have been acknowledged by then. */
  private remindUpTo: number | undefined;

  /** `limit` is the most bytes that may wait for the link. */
  constructor(
    private readonly sending: Sending,
    readonly link: PeerLink,
    readonly policy: IdPolicy,
    readonly status: LinkStatus,
    readonly limit: number,
  ) {
    this.format = link.format;
  }

  get state(): SendState {
    return this.current;
  }

  get open(): boolean {
    return this.gates.size === 0 && (this.current === 'carrying' || this.current === 'held');
  }

  get paused(): boolean {
    return this.peerPaused;
  }

  /** The part of its bound that the backlog takes. */
  get load(): number {
    const { count, size } = this.backlog.load;
    return Math.max(count / MAX_BACKLOG, size / this.limit);
  }

  /** Whether the peer lacks something. */
  get undelivered(): boolean {
    return this.backlog.load.count + this.inFlight.load.count > 0;
  }

  /** Whether the peer lacks more than spare copies. */
  get owes(): boolean {
    for (const batch of this.backlog)
      if (neededBy(this, batch, batch.partFor(this))?.length !== 0) return true;
    return this.inFlight.owes;
  }

  /** Whether something is on its way to the peer, or from there to a receiver. */
  get moving(): boolean {
    return this.undelivered || this.inFlight.load.moving > 0;
  }

  /** Whether the peer should be answering now. One that is only `moving` may be holding its news back. */
  get overdue(): boolean {
    const { backlog, inFlight, link } = this;
    return (
      backlog.length > 0 ||
      inFlight.overdue ||
      inFlight.received < this.urgentUpTo ||
      (link.silent && this.moving)
    );
  }

  /** Once `stopped`, it stays so. */
  enter(state: Exclude<SendState, 'pending'>): void {
    if (this.current === 'stopped') return;
    this.current = state;
    if (state === 'carrying') this.status.say(Status.carrying, true);
    this.sending.routes.invalidate();
    this.review();
  }

  /** Takes no batches until the result is called, which says whether the gate was still shut. */
  shutGate(): () => boolean {
    const gate = {};
    this.gates.add(gate);
    this.sending.routes.invalidate();
    return () => {
      this.sending.routes.invalidate();
      return this.gates.delete(gate);
    };
  }

  forceGates(): void {
    this.gates.clear();
    this.sending.routes.invalidate();
  }

  /** The peer has come, gone, or become a relay. Barriers wait for the backlog only while it can move. */
  review(): void {
    this.backlog.track(this.transit);
    if (this.backlog.length > 0) this.sending.writes.add(this);
  }

  accepts(batch: PublishBatch): boolean {
    return this.open && batch.mayCross(this.link);
  }

  offer(batch: PublishBatch, part: Part): boolean {
    if (this.backlog.load.count > 0 || !this.hasRoom) return false;
    const { transit: begin } = this;
    const transit = begin && batch.holdTransit(begin);
    this.transmit(batch, part, this.hold, transit);
    transit?.release();
    if (this.hurrying) this.sending.writes.add(this);
    return true;
  }

  /** For a part that `offer` has refused. */
  enqueue(entry: LogEntry<Logged>, part: Part): void {
    this.enqueued++;
    this.backlog.add(entry, part, this.hold, this.transit);
    this.sending.writes.add(this);
  }

  /** Sends what waits, as far as there is room. */
  flush(): void {
    this.hurrying ||= this.dequeued < this.hurryUpTo;
    const allowed = ({ id }: Route): boolean => !this.policy.blocks('blockOutward', id);
    while (this.backlog.length > 0 && this.hasRoom) {
      const stale = this.dequeued < this.unchecked;
      const queued = this.backlog.shift();
      const { batch, hold, transit } = queued;
      const part = stale ? batch.partOf(queued.part, allowed) : queued.part;
      if (batch.countOf(part) > 0) this.transmit(batch, part, hold, transit);
      release(queued);
    }
    if (this.hurrying) this.askForNews();
    this.serveWaiters();
  }

  /** Returns whether the peer has got further. */
  onAck(op: Op<'ack'>): boolean {
    const waiting = this.backlog.load.count > 0;
    if (this.wide || waiting) this.wide = this.sending.wideWindows.claim(this);
    const progressed = this.inFlight.onAck(op, this.status.core ? MAX_OPEN_AT_RELAY : this.mostOpen);
    this.peerPaused = op.paused;
    if (op.paused) this.park();
    else if (progressed) this.hold = 'open';
    if (waiting) this.sending.writes.add(this);
    this.serveWaiters();
    return progressed;
  }

  /** Has the filter asked again about what waits. */
  refilter(): void {
    this.unchecked = this.enqueued;
    this.sending.writes.add(this);
  }

  narrow(): void {
    this.wide = false;
  }

  /** Has the peer say at once what has arrived; and again as what waits now is written. */
  hurry(): void {
    this.hurryUpTo = this.enqueued;
    this.hurrying = true;
    this.sending.writes.add(this);
  }

  /** Hurries a peer that has not acknowledged what it had been sent by the last call. */
  remind(): void {
    const { inFlight } = this;
    if (inFlight.received < this.remindUpTo!) this.hurry();
    this.remindUpTo = inFlight.load.count > 0 ? inFlight.sent : undefined;
    if (inFlight.load.count > 0) this.sending.owed.add(this);
  }

  /** Calls `then` once the peer has all that is queued now, or the link is over. A link that is held waits for barriers. */
  afterSent(then: () => void): void {
    if (!this.undelivered || this.current === 'held') return then();
    this.awaitingWrite.push({ after: this.enqueued, then });
    this.hurry();
    this.serveWaiters();
  }

  afterNextBatch(then: () => void): void {
    this.onNextBatch = then;
  }

  /** Calls `then` once nothing is `moving`, or the link is over. With `wholly`, nothing may be parked beyond it either. */
  afterDrained(then: () => void, wholly = false): void {
    this.onDrained = { then, wholly };
    this.hurry();
    this.serveWaiters();
  }

  /** Nobody waits for this link until it has taken something more. */
  park(): void {
    if (this.hold === 'parked') return;
    this.hold = 'parked';
    this.inFlight.parkAll();
    this.backlog.park();
    this.serveWaiters();
  }

  /** Drops the oldest batches until no more than these wait, and gives the routes of their messages. */
  *drop(count: number, size: number): Iterable<Route> {
    const { backlog } = this;
    while (backlog.length > 1 && (backlog.load.count > count || backlog.load.size > size)) {
      const queued = backlog.shift();
      release(queued);
      yield* queued.batch.routesOf(queued.part);
    }
  }

  /** The link is over. */
  abandon(): Leftover[] {
    this.enter('stopped');
    const left = this.inFlight.abandon();
    while (this.backlog.length > 0) {
      const queued = this.backlog.shift();
      left.push(leftoverOf(queued.batch, queued.part));
      release(queued);
    }
    this.sending.wideWindows.release(this);
    for (const queue of [this.awaitingAck, this.awaitingWrite]) while (queue.length > 0) queue.shift().then();
    this.serveWaiters();
    return left;
  }

  private get mostOpen(): number {
    return this.status.peerSays(Status.relay) ? MAX_OPEN_AT_RELAY : MAX_OPEN_AT_LEAF;
  }

  private get dequeued(): number {
    return this.enqueued - this.backlog.length;
  }

  /** Present if barriers wait for what it takes. */
  private get transit(): (() => Cause) | undefined {
    return this.status.core && this.current !== 'held' && !this.link.absent
      ? this.sending.beginTransit
      : undefined;
  }

  /** What has been written is replayed whatever the filter says by then, and cannot be told from what has arrived. */
  private get hasRoom(): boolean {
    return !this.peerPaused && this.current !== 'held' && this.link.state === 'open' && this.fill < 1;
  }

  /** The part of the window that is in use. */
  private get fill(): number {
    const { wide } = this;
    const { load } = this.inFlight;
    const { window } = this.link.terms;
    const count = load.count / (wide ? window : Math.min(window, NARROW_WINDOW));
    const bytes = Math.min(wide ? FULL_WINDOW_BYTES : NARROW_WINDOW_BYTES, this.limit / 16);
    return Math.max(count, load.size / bytes);
  }

  private askForNews(): void {
    this.hurrying = false;
    if (!this.inFlight.awaitAll()) return;
    this.sending.outgoing.add({ link: this.link, lane: BUS_LANE, op: { op: 'hurry' } });
    this.sending.asking.add(this);
  }

  private transmit(source: PublishBatch, part: Part, hold: Hold, transit: Cause | undefined): void {
    const { link, policy } = this;
    const { addresses, batch } = source.encode(part, this, policy, this.status.toRelay);
    if (link.format.codec && batch.count > 1 && addresses.bytes.length > LONGEST_ADDRESSES) {
      const indexes = part.indexes ?? placesIn(batch.count);
      const middle = indexes.length >> 1;
      for (const half of [indexes.slice(0, middle), indexes.slice(middle)])
        this.transmit(source, { indexes: half }, hold, transit);
      return;
    }
    const { inFlight, sending } = this;
    if (this.remindUpTo === undefined) sending.owed.add(this);
    this.remindUpTo ??= 0;
    inFlight.add(source, part, batch.cost, hold, neededBy(this, source, part));
    const urgent = this.fill >= 1 / 2 || this.awaitingWrite.length + this.awaitingAck.length > 0;
    if (urgent) this.urgentUpTo = inFlight.sent;
    if (urgent) sending.asking.add(this);
    // A publisher that has been told that a receiver is behind waits to hear that it no longer is.
    this.hurrying ||=
      hold === 'parked' || link.silent || source.receipt.awaited || source.receipt.stage === 'parked';
    this.onNextBatch?.();
    this.onNextBatch = undefined;
    const op: Op = {
      op: 'run',
      ticket: transit ? link.tickets.issue(transit, 'essential') : 0,
      urgent,
      path: source.pathTo(link),
      claims: source.from && policy.attribution.disclose(source.from),
      type: source.routes[0]!.id.type ?? '',
      addresses,
      batch,
    };
    batch.retain();
    sending.outgoing.add({ link, lane: BUS_LANE, op });
  }

  private serveWaiters(): void {
    const { awaitingWrite, awaitingAck, inFlight, onDrained } = this;
    while (awaitingWrite.length > 0 && awaitingWrite.first.after <= this.dequeued)
      awaitingAck.push({ after: inFlight.sent, then: awaitingWrite.shift().then });
    while (awaitingAck.length > 0 && awaitingAck.first.after <= inFlight.received) awaitingAck.shift().then();
    if (!onDrained || this.moving || (onDrained.wholly && inFlight.size > 0)) return;
    this.onDrained = undefined;
    onDrained.then();
  }
}

function release({ batch, hold, needed, transit }: Queued): void {
  batch.letGo();
  batch.receipt.release(hold, needed);
  transit?.release();
}
