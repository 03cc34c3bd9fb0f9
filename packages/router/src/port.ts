// The whole of what links, bridges and calls may know of a router. A message's `value` here may be a `WithHeaders`.
import type { BusPort, Nowhere } from './bus-port.js';
import type { Tap, TapOptions } from './tap.js';
import type { Clock } from './clock.js';
import type { Candidate, Dispatch } from './dispatch.js';
import type { ChanmeshError } from './errors.js';
import type { From, Id, Kind } from './ids/id.js';
import type { IdKind } from './ids/kind.js';
import type { RouterStats } from './stats.js';
import type { LinkEvent, LinkEventName, PeerInfo, Priority } from './system/system-ids.js';
import type { Interceptor, Observer, SendKind, Sighting, TapPort } from './watch-port.js';

export interface RouterPort {
  readonly kind: IdKind<Kind>;
  readonly name: string | undefined;
  readonly closed: boolean;
  readonly bus: BusPort;
  readonly interceptor: Interceptor | undefined;
  /** May be replaced before the router is first used. */
  clock: Clock;
  /** Tells `extension` of every sender and receiver, present and to come, until the result is called. */
  extend(extension: Extension): () => void;
  /** The attached receivers that match a concrete id. */
  receiversOf(id: Id): ReceiverPort[];
  /** Adds an id of another router to the namespace. Each call needs its own `unlist`. */
  list(side: Side, id: Id): void;
  unlist(side: Side, id: Id): void;
  announce(name: LinkEventName, event: LinkEvent): void;
  log(priority: Priority, info: string): void;
  fault(error: Error): void;
  /** Counts messages that a drop policy discarded. */
  dropped(count: number): void;
  /** Counts messages that came over links. */
  received(count: number): void;
  tally(fate: Fate, count: number): void;
  /** Attaches a duplex sender, which binds only with what `attachServer` attaches. */
  attachCaller(id: unknown): CallerPort;
  attachServer(id: unknown, server: Server): ServerPort;
  /** A tap of `'counts'` is fed by the mesh, and so is told nothing in a router that was never linked. */
  openTap(
    id: unknown,
    wants: TapPort['wants'],
    handler: (sighting: Sighting) => unknown,
    options?: TapOptions,
  ): Tap;
  /** Shows `observer` what is sent here on these ids, until the result is called. */
  observe(extent: Id | 'any', observer: Observer): () => void;
  /** Whether anybody observes anything. */
  readonly observed: boolean;
  /** For a message that enters the mesh here by no sender of this router's. */
  showToTaps(kind: SendKind, id: Id, message: unknown): void;
  /** Until the result is called. Throws if there is one already. */
  intercept(interceptor: Interceptor): () => void;
}

/** The totals of `RouterStats` that say what became of a message here. */
export type Fate = 'relayed' | Nowhere;

export type Side = 'send' | 'recv';
export type Leaving = 'drain' | 'end' | 'close';

export interface Extension {
  /** Not told of senders whose scope is `'local'`. */
  senderAttached?(sender: SenderPort): void;
  receiverAttached?(receiver: ReceiverPort): void;
  /**
   * The receiver takes no new senders. Those it has are told through `Feeder.receiverLeft`.
   * `'end'` is a drain that it began itself, after its last sender.
   */
  receiverDetached?(receiver: ReceiverPort, how: Leaving): void;
  tapAttached?(tap: TapPort): void;
  tapDetached?(tap: TapPort): void;
  settled?(): Promise<void>;
  /** Adds its counts to `stats`. */
  count?(stats: RouterStats): void;
  /** The router is closing, and `sendersClosed` resolves when all its senders have. */
  close?(sendersClosed: Promise<void>): Promise<void>;
  /** Closing is to end now. What is left must be counted in faults. */
  abort?(error: ChanmeshError): void;
}

export interface SenderPort {
  readonly id: Id;
  /** Whether every message goes to every receiver. If not, a policy picks among `Outlet.targets`. */
  readonly broadcast: boolean;
  /** Stands for `publish` or for calls: it is not listed, and its end is not a receiver's end of data. */
  readonly transient: boolean;
  readonly duplex: boolean;
  readonly dispatch: Dispatch;
  /** Whether each message comes with a `Feeder.job`, whose outcome it must be told. */
  readonly retries: boolean;
  /** With `retries`: whether a message may be started only once. */
  readonly startsOnce?: boolean;
  /** During a push, the submission that it delivers, if the message was submitted. */
  readonly delivering: Submission | undefined;
  /** How many messages it has handed to receivers. Absent if it only stands for a sender elsewhere. */
  readonly sent?: number;
  /** How many messages wait to be accepted. */
  readonly queued: number;
  /** Calls `done` once none of the messages that wait now is waiting any more. */
  afterQueued(done: () => void): void;
  addOutlet(outlet: Outlet): void;
  removeOutlet(outlet: Outlet): void;
  /** An outlet's `targets` or `searching` changed. */
  audienceChanged(): void;
  /** An outlet or one of its targets may have room again. */
  wake(): void;
}

/** A sender's way out of the router. */
export interface Outlet {
  readonly targets: ReadonlySet<Target>;
  /** The only target of a sender that has no other and is not searching. */
  readonly fallback?: Target | undefined;
  /** Whether receivers that were attached before the sender may still turn up. */
  readonly searching: boolean;
  /** Whether only routers that have stopped answering keep it `searching`. */
  readonly awaitsAbsent?: boolean;
  /** Whether nothing is under way, so that a new sender on this id could overtake nothing. */
  readonly quiet: boolean;
  /** It is not quiet, and now owes the sender a `wake` when it may be. One that is only ever removed needs none. */
  wakeWhenQuiet?(): void;
  /** Whether a message can be taken now. After `false` the outlet owes the sender a `wake`. */
  hasRoom(): boolean;
  /** Comes before any outlet's `push`, so that an outlet which is not the first can refuse a value by throwing. */
  prepare?(value: unknown): void;
  /** Takes a broadcast message for all targets. Throws, taking nothing, if it cannot be carried. */
  push(value: unknown): void;
  /** The sender has closed. `done` gets an error if something that was taken may not have arrived. */
  close(done: (error?: ChanmeshError) => void): void;
}

/** A receiver that a sender can pick. One that is not `ready` owes the sender a `wake`. */
export interface Target extends Candidate {
  /** Whether its router has stopped answering. */
  readonly silent?: boolean;
  /** Of a server in another router: whose it is. */
  readonly from?: From | undefined;
  /** Throws, taking nothing, if the value cannot be carried. */
  push(value: unknown, from: Feeder): void;
  /** The caller's end of the line. Duplex senders only. */
  lineFrom(from: Feeder): Line;
}

export interface ReceiverPort {
  readonly id: Id;
  readonly key: number;
  readonly duplex: boolean;
  /** How many messages it holds or handles when full. */
  readonly capacity: number;
  /** Whether the user chose the capacity, which then also caps what is in flight. */
  readonly capped: boolean;
  /** How many more messages it takes now. */
  readonly room: number;
  /** How many messages it works on at once. */
  readonly concurrency?: number;
  /** Whether it closes by itself with its first message. Its owner has not chosen to give up any other. */
  readonly oneShot?: boolean;
  /** Whether a message of `size` encoded bytes may be decoded for it now. If not, it must make room first. */
  admits?(size: number): boolean;
  /** `room` is the feeder's to respect: a push is never refused. */
  push(value: unknown, from: Feeder): void;
  /** Wakes `waiter` once, in its turn, when room is next made. */
  whenRoom(waiter: Waiter): void;
  stopWaiting(waiter: Waiter): void;
  /** A receiver that drains does not end while it has a feeder. */
  addFeeder(feeder: Feeder): void;
  removeFeeder(feeder: Feeder): void;
  /** Counts the senders whose end is the receiver's end of data. */
  senderJoined(): void;
  senderLeft(cutOff?: ChanmeshError): void;
}

export interface Waiter {
  wake(receiver: ReceiverPort): void;
}

/** One sender as a receiver sees it. */
export interface Feeder {
  /** The sender's concrete id, which handlers are given. */
  readonly id: Id;
  /** During a push, who is to hear what becomes of the message. */
  readonly job?: Job | undefined;
  /** Asks it to call `removeFeeder`: at once on `'close'`, after what is under way on `'drain'`. */
  receiverLeft(receiver: ReceiverPort, how: 'drain' | 'close'): void;
  /** Comes before `receiverLeft`, and before any user's code runs. */
  receiverLeaving?(): void;
  /** The receiver's handler may no longer be called directly. */
  replan?(): void;
  /** The server's end of the line. Duplex receivers only. */
  lineTo(receiver: ReceiverPort): Line;
}

/** Hears what becomes of one message in its receiver. Exactly one of the last three is called. */
export interface Job {
  readonly id: Id;
  /** Whether it is done only when its reader asks for the next, and not as soon as it is read. */
  readonly confirmed: boolean;
  start(): void;
  done(): void;
  fail(error: unknown, lost?: boolean): void;
  /** It was never started. With `lost`, its receiver was lost while it had it. */
  giveBack(lost?: boolean): void;
}

/**
 * A private two-way path between one duplex sender and one of its receivers. Notes arrive once and in order,
 * and never before a message that was sent earlier. A line outlives its binding until one end closes it.
 */
export interface Line {
  /** The link it runs over; `undefined` within one router. */
  readonly via: PeerInfo | undefined;
  /** Queues a note. Throws if the note cannot be carried, or the line is closed or has too much queued. */
  send(note: unknown): void;
  /** Must be called when the line is first handed out. */
  listen(events: LineEvents): void;
  /** Closes both ends, after the notes sent so far. */
  close(): void;
}

export interface LineEvents {
  note(note: unknown): void;
  /** A message or note from the other end arrived unreadable, or failed the id's schema. */
  garbled(error: ChanmeshError): void;
  /** At the caller's end: a connection on the way has broken, or the way works again. */
  interrupted?(on: boolean): void;
  /** The binding carries no more messages. */
  ended(): void;
  /** With an error if the other end was cut off. Not called on the end that called `close`. */
  closed(error?: ChanmeshError): void;
}

/** A message that waits to be accepted. */
export interface Submission {
  readonly value: unknown;
  /** Whether it waits for a receiver to appear. If not, it fails with `ERR_NO_RESPONDER`. */
  readonly patient: boolean;
  readonly dispatch?: Dispatch;
  /** Whether its send has resolved already, although it has a `settle`. */
  readonly accepted?: boolean;
  /** Gives the line to the chosen receiver, just before the message goes there. */
  routed?(line: Line): void;
  /** With no error when it was accepted. Without this, a failure becomes a fault. */
  settle?(error?: Error): void;
}

export interface ServerSurvey {
  readonly servers: readonly Target[];
  /** Whether more may yet be found, and if so, whether only behind routers that have stopped answering. */
  readonly search: 'going on' | 'awaiting absent' | 'over';
}

export interface CallerPort {
  readonly id: Id;
  /** Whether it has a server, and not only a bridge. */
  readonly served: boolean;
  survey(): ServerSurvey;
  /** Calls `wake` once, when what `survey` gave or the room in that may have changed, unless the result is called first. */
  afterChange(wake: () => void): () => void;
  /** Throws `ERR_CLOSED` or `ERR_OVERFLOW`; any other outcome goes to `settle`. */
  submit(submission: Submission): void;
  /** Takes back a submission that has not been settled or routed. */
  withdraw(submission: Submission): void;
  close(): Promise<void>;
}

export interface Server {
  /** How many messages it takes at once. */
  readonly capacity: number;
  /** How many of those it holds now. Messages that were under way may take it past `capacity`. */
  readonly load: number;
  /** If the first message on a line is unreadable, `value` is the ChanmeshError that says why. */
  accept(value: unknown, id: Id, line: Line): void;
}

export interface ServerPort {
  readonly id: Id;
  /** The server's `load` has gone down. */
  roomMade(): void;
  /** Takes no new messages; resolves when those under way have been given to `accept`. */
  drain(): Promise<void>;
  close(): void;
}
