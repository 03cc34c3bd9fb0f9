import { detached } from '../async-context.js';
import type { Observable } from 'rxjs';
import type { Clock } from '../clock.js';
import { broadcast, type Dispatch } from '../dispatch.js';
import { ChanmeshError } from '../errors.js';
import { valueOf, WithHeaders } from '../headers.js';
import type { Id } from '../ids/id.js';
import type {
  CallerPort,
  Feeder,
  Job,
  Line,
  Outlet,
  ReceiverPort,
  SenderPort,
  ServerSurvey,
  Submission,
  Target,
} from '../port.js';
import { Waiters } from '../waiters.js';
import type { Interceptor } from '../watch-port.js';
import { Audience } from './audience.js';
import { Backlog } from './backlog.js';
import { type BindEvent, BindEvents } from './bind-events.js';
import type { HandlerSink } from './handler-sink.js';
import { LocalLine } from './local-line.js';
import type { Observers } from './observers.js';
import { Retries, type RetryOptions } from './retries.js';
import type { Handler, Sink } from './sink.js';

export type Role = 'sender' | 'publisher' | 'caller';

/**
 * - `closing`: it takes no new messages, and waits for its search to end before it refuses those that wait.
 * - `flushing`: only messages that count as accepted are left.
 */
type Life = 'open' | 'closing' | 'flushing' | 'closed';

/** What a source needs of its router. */
export interface SourceHost {
  readonly clock: Clock;
  /** Once it is, what was published goes to local receivers even if these are full. */
  readonly closed: boolean;
  readonly observers: Observers;
  readonly interceptor: Interceptor | undefined;
  detachSource(source: Source): void;
  dropped(count: number): void;
  fault(error: Error): void;
}

/** Sends that nobody awaited, per sender. */
const MAX_WAITING = 1_000_000;
/** Messages that count as accepted while a dispatch or a search holds them up. */
export const MAX_DEFERRED = 1024;

// Reasons not to take the short path in `trySend`.
const DISPATCHING = 1;
const STALE = 2;
const INDIRECT = 4;
const BACKLOG = 8;
const CLOSED = 16;

const NOTHING = Symbol('nothing thrown');
const NONE: readonly never[] = [];
const EVERYONE: readonly Target[] = [];

/** Nobody waits to hear of it: it was published, or sent during a dispatch. */
const isAccepted = (submission: Submission): boolean =>
  submission.settle === undefined || submission.accepted === true;

/** The router's side of a sender: it accepts messages in order and hands them to its audience. */
export class Source implements SenderPort, CallerPort, Feeder {
  // What a send to one handler reads comes first, so that it shares a cache line.
  readonly id: Id;
  sent = 0;
  private detours = STALE;
  private firstHandler: Handler | undefined = undefined;
  private handlerCount = 0;
  readonly broadcast: boolean;
  readonly transient: boolean;
  readonly duplex: boolean;
  readonly dispatch: Dispatch;
  readonly audience = new Audience();
  delivering: Submission | undefined = undefined;
  job: Job | undefined = undefined;
  private readonly unfinished: Retries | undefined;
  /** As of the last `plan`: the sinks of the short path and their handlers, and whether a message can go anywhere. */
  private handlers: readonly Handler[] = NONE;
  private handlerSinks: readonly HandlerSink[] = NONE;
  private reachable = false;
  private tapped = false;
  /** The receiver of a broadcast that has just one, in this router. */
  private sole: Sink | undefined = undefined;
  private life: Life = 'open';
  /** Whether it has had a receiver, so that what it discards for want of one counts as dropped. */
  private heard = false;
  private readonly host: SourceHost;
  private backlog: Backlog | undefined = undefined;
  private lines: Map<ReceiverPort, LocalLine> | undefined = undefined;
  private waiters: Waiters | undefined = undefined;
  private events: BindEvents | undefined = undefined;
  private closing: Promise<void> | undefined = undefined;
  private settleClosing: ((error?: ChanmeshError) => void) | undefined = undefined;

  constructor(host: SourceHost, id: Id, role: Role, dispatch: Dispatch, retry?: RetryOptions) {
    this.host = host;
    this.id = id;
    this.dispatch = dispatch;
    this.broadcast = dispatch === broadcast;
    this.transient = role !== 'sender';
    this.duplex = role === 'caller';
    this.unfinished = retry === undefined ? undefined : new Retries(host, this, retry);
    if (retry !== undefined && this.broadcast) {
      const message =
        'retry needs a policy that picks one receiver. Give dispatch: roundRobin, random or byKey.';
      throw new ChanmeshError('ERR_INVALID_ARGUMENT', message, { id: id.toString() });
    }
  }

  get startsOnce(): boolean {
    return this.unfinished?.attempts === 1;
  }

  get retries(): boolean {
    return this.unfinished !== undefined;
  }

  get deserted(): boolean {
    return this.audience.size === 0 && !this.audience.searching;
  }

  get served(): boolean {
    return this.audience.bound > 0;
  }

  /** What must see a user's send first. Calls and `publish` are intercepted where they are made. */
  get interceptor(): Interceptor | undefined {
    return this.transient || this.id.kind === 'sys' ? undefined : this.host.interceptor;
  }

  get closed(): boolean {
    return this.life !== 'open';
  }

  get queued(): number {
    return this.backlog?.length ?? 0;
  }

  /** Whether it could be closed and made anew without reordering or losing anything. */
  get idle(): boolean {
    return this.queued === 0 && !(this.detours & DISPATCHING) && this.audience.outlets.every((o) => o.quiet);
  }

  get bindings(): Observable<BindEvent> {
    this.events ??= new BindEvents(this.audience.size);
    if (this.life === 'closed') this.events.end();
    return this.events.observable;
  }

  survey(): ServerSurvey {
    const { audience } = this;
    audience.tidy();
    audience.waitForRoom(this);
    const searching = audience.outlets.filter((outlet) => outlet.searching);
    const unfinished = searching.every((outlet) => outlet.awaitsAbsent) ? 'awaiting absent' : 'going on';
    return { servers: audience.listTargets(), search: searching.length === 0 ? 'over' : unfinished };
  }

  /**
   * For a value with no headers. It is `false`, too, while there is an `interceptor`. The short path calls handlers in
   * a plain loop, and leaves it as soon as one throws or changes anything.
   */
  trySend(value: unknown): boolean {
    if (this.detours !== 0)
      return this.trySendToSole(value) || (this.interceptor === undefined && this.trySendMessage(value));
    this.detours = DISPATCHING;
    this.sent++;
    const { id, handlers, handlerCount } = this;
    let handler = this.firstHandler!;
    let called = 0;
    let thrown: unknown = NOTHING;
    try {
      for (;;) {
        called++;
        const result = handler(value, id);
        if (result !== undefined) this.handlerSinks[called - 1]!.returned(result, id);
        if (called === handlerCount || this.detours !== DISPATCHING) break;
        handler = handlers[called]!;
      }
    } catch (error) {
      thrown = error;
    }
    // Cleared before the next call, which a full stack would refuse.
    this.detours &= ~DISPATCHING;
    if (this.detours !== 0 || thrown !== NOTHING) this.finishDispatch(value, called, thrown);
    return true;
  }

  /** The long way, for any message. */
  trySendMessage(value: unknown): boolean {
    if (this.detours & CLOSED) throw this.closedError();
    if (this.detours & DISPATCHING) return this.sendAfterDispatch(value);
    if (this.detours & BACKLOG) return false;
    if (this.detours & STALE) this.plan();
    if (this.detours === 0 && !(value instanceof WithHeaders)) return this.trySend(value);
    const choice = this.choose(value, this.unfinished?.dispatch ?? this.dispatch, false);
    if (choice === undefined) return false;
    try {
      this.deliver(value, choice);
    } finally {
      if (this.detours & (BACKLOG | CLOSED)) this.wake();
    }
    return true;
  }

  /** A loop of awaited sends to a local receiver never leaves the microtask queue, and would starve the links. */
  nextTurn(): Promise<void> {
    const { clock } = this.host;
    return new Promise((resolve) => (clock.afterIo ? clock.afterIo(resolve) : clock.defer(resolve)));
  }

  submit(submission: Submission): void {
    if (this.closed) throw this.closedError();
    if (this.queued >= MAX_WAITING) {
      const message = `${MAX_WAITING} messages already wait on ${this.id.toString()}. Await your sends.`;
      throw new ChanmeshError('ERR_OVERFLOW', message, { id: this.id.toString() });
    }
    this.resubmit(submission);
  }

  /** Queues a message, even if the sender is closing. */
  resubmit(submission: Submission): void {
    (this.backlog ??= new Backlog()).push(submission);
    this.detours |= BACKLOG;
    if (this.queued === 1) this.takeUp(true);
    else if (this.audience.size === 0) this.wake();
  }

  /** Returns `false` if it is too late: a handler can abort the very send that it is being given. */
  withdraw(submission: Submission): boolean {
    if (submission === this.delivering) return false;
    this.backlog!.withdraw(submission);
    this.wake();
    return true;
  }

  afterQueued(done: () => void): void {
    if (this.queued === 0) done();
    else this.backlog!.after(done);
  }

  /** Calls `wake` when it may have become `idle`, or its audience has changed, unless the result is called first. */
  afterChange(wake: () => void): () => void {
    // The end of a dispatch wakes nobody.
    if (this.detours & DISPATCHING) queueMicrotask(() => this.wake());
    for (const outlet of this.audience.outlets) if (!outlet.quiet) outlet.wakeWhenQuiet?.();
    return (this.waiters ??= new Waiters()).add(wake);
  }

  /** Accepts as much of the backlog as there is room for. */
  wake(receiver?: ReceiverPort): void {
    if (this.detours & DISPATCHING) return;
    if (receiver && this.queued > 0) this.audience.grant(receiver);
    this.takeUp(false);
  }

  /** A message that is `fresh` has only just been submitted, and goes in its sender's async context. */
  private takeUp(fresh: boolean): void {
    if (this.detours & DISPATCHING) return;
    if (fresh) this.workOff(this.backlog!, 1);
    if (this.detours & BACKLOG) detached(() => this.workOff(this.backlog!, Infinity));
    this.waiters?.wake();
    if (!(this.detours & CLOSED)) return;
    // With nothing that a receiver found later could be owed, the outlets finish their own searches.
    if (!this.audience.searching || (this.queued === 0 && (!this.broadcast || this.sent === 0)))
      this.goOnClosing();
  }

  bind(sink: Sink): void {
    this.audience.add(sink);
    this.replan();
    sink.addFeeder(this);
    if (!this.transient) sink.senderJoined();
  }

  /** One of its sinks is no longer open; `receiverLeft` follows. */
  receiverLeaving(): void {
    this.audience.noteGone();
    this.replan();
  }

  receiverLeft(receiver: ReceiverPort, how: 'drain' | 'close'): void {
    const owed = this.owedOn(how);
    if (how === 'drain' && owed.length > 0) {
      // Later, so that they do not overtake a message that is being dispatched.
      queueMicrotask(() => this.handOver(owed, receiver as Sink));
    } else {
      this.host.dropped(owed.length);
      this.unbind(receiver);
    }
    this.audienceChanged();
  }

  lineTo(receiver: ReceiverPort): Line {
    let line = this.lines?.get(receiver);
    if (!line || line.closed) (this.lines ??= new Map()).set(receiver, (line = new LocalLine()));
    return line;
  }

  addOutlet(outlet: Outlet): void {
    this.audience.addOutlet(outlet);
    this.audienceChanged();
  }

  removeOutlet(outlet: Outlet): void {
    this.audience.removeOutlet(outlet);
    this.audienceChanged();
  }

  audienceChanged(wakeLater = false): void {
    this.replan();
    this.heard ||= this.audience.size > 0;
    this.events?.update(this.audience.size);
    this.unfinished?.review();
    if (!wakeLater) this.wake();
    else if (this.queued > 0) queueMicrotask(() => this.wake());
  }

  /** Something changed that decides which path a message takes. */
  replan(): void {
    this.detours |= STALE;
  }

  close(): Promise<void> {
    if (this.closing) return this.closing;
    this.detours |= CLOSED;
    this.life = 'closing';
    this.closing = new Promise((resolve, reject) => {
      this.settleClosing = (error) => (error ? reject(error) : resolve());
    });
    this.wake();
    return this.closing;
  }

  closeWithRouter(): Promise<void> {
    this.unfinished?.hurry();
    this.wake();
    return this.close();
  }

  /** The router's closing has been cut short. */
  abort(): void {
    this.unfinished?.stop();
  }

  private goOnClosing(): void {
    if (this.life === 'closing') {
      this.life = 'flushing';
      if (this.queued > 0) this.refuse((submission) => !isAccepted(submission), this.closedError());
      this.wake();
    } else if (this.life === 'flushing' && this.queued === 0 && !this.unfinished?.pending) {
      this.life = 'closed';
      this.unfinished?.stop();
      this.detach(this.settleClosing!);
    }
  }

  private finishDispatch(value: unknown, called: number, thrown: unknown): void {
    const sinks = this.handlerSinks;
    this.detours |= DISPATCHING;
    try {
      if (thrown !== NOTHING) sinks[called - 1]!.threw(thrown, this.id);
      for (let index = called; index < sinks.length; index++) sinks[index]!.push(value, this);
    } finally {
      this.detours &= ~DISPATCHING;
    }
    this.wake();
  }

  /** With one receiver there is nothing to choose. `false` leaves the message to the long way. */
  private trySendToSole(value: unknown): boolean {
    const { sole } = this;
    if (this.detours !== INDIRECT || sole === undefined || sole.room < 1) return false;
    this.detours |= DISPATCHING;
    try {
      sole.push(value, this);
      this.sent++;
    } finally {
      this.detours &= ~DISPATCHING;
    }
    if (this.detours & (BACKLOG | CLOSED)) this.wake();
    return true;
  }

  /** A send from inside a handler goes once every receiver has had the current message. */
  private sendAfterDispatch(value: unknown): boolean {
    const { audience, queued } = this;
    const fits = queued < MAX_DEFERRED && audience.sinksHaveRoom(queued + 1) && audience.outletsHaveRoom();
    if (!fits || audience.size === 0) return false;
    this.submit({ value, patient: this.retries });
    return true;
  }

  private plan(): void {
    const { audience } = this;
    this.tapped = !this.transient && this.host.observers.watches(this.id);
    const unwatched = this.broadcast && !this.tapped && this.interceptor === undefined;
    const direct = audience.tidy() && unwatched;
    this.handlerSinks = direct ? (audience.sinks.slice() as HandlerSink[]) : NONE;
    this.handlers = direct ? audience.sinks.map((sink) => sink.direct!) : NONE;
    this.sole = unwatched && audience.size === 1 && !audience.searching ? audience.sinks[0] : undefined;
    this.firstHandler = this.handlers[0];
    this.handlerCount = this.handlers.length;
    // What is published during a search is kept for the receivers that it finds.
    this.reachable = audience.size > 0 || (this.transient && this.broadcast && audience.searching);
    this.detours = (this.detours & ~(STALE | INDIRECT)) | (direct ? 0 : INDIRECT);
  }

  /** Who gets `value`, or `undefined` if it must wait. */
  private choose(
    value: unknown,
    dispatch: Dispatch,
    overfill: boolean,
  ): Target | readonly Target[] | undefined {
    const { audience } = this;
    if (!this.reachable || !audience.outletsHaveRoom()) return undefined;
    if (!this.broadcast)
      return audience.pick(dispatch, this.duplex ? value : valueOf(value), this.id, overfill);
    return overfill || audience.sinksHaveRoom() ? EVERYONE : undefined;
  }

  /** Remote receivers come first: they alone can refuse a value, and a handler might change it. */
  private deliver(value: unknown, choice: Target | readonly Target[]): void {
    this.detours |= DISPATCHING;
    try {
      // A further attempt is not a further message. A link may yet refuse the value, and a handler may change it.
      const job = this.tapped && choice !== EVERYONE && !this.delivering?.accepted;
      const remote = job && (choice as Target).member === 'remote';
      if (job && !remote) this.host.observers.show('job', this.id, value);
      if (choice === EVERYONE) {
        const { sinks, outlets } = this.audience;
        for (const outlet of outlets) outlet.prepare?.(value);
        for (const outlet of outlets) outlet.push(value);
        if (this.tapped) this.host.observers.show('send', this.id, value);
        for (let index = 0, count = sinks.length; index < count; index++) sinks[index]!.push(value, this);
      } else if (this.unfinished) {
        this.unfinished.handOver(value, this.delivering, choice as Target, (job) => {
          this.job = job;
          (choice as Target).push(value, this);
        });
      } else if (Array.isArray(choice)) {
        for (const member of ['remote', 'local']) {
          for (const target of choice as Target[]) if (target.member === member) target.push(value, this);
        }
      } else {
        this.delivering?.routed?.((choice as Target).lineFrom(this));
        (choice as Target).push(value, this);
      }
      if (remote) this.host.observers.show('job', this.id, value);
      this.sent++;
    } finally {
      this.delivering = this.job = undefined;
      this.audience.clearGrants();
      this.detours &= ~DISPATCHING;
    }
  }

  private workOff(backlog: Backlog, most: number): void {
    const { audience } = this;
    for (let next = backlog.first(); next !== undefined && most-- > 0; next = backlog.first()) {
      if (this.detours & STALE) this.plan();
      let choice: Target | readonly Target[] | undefined;
      try {
        choice = this.choose(
          next.value,
          next.dispatch ?? this.unfinished?.dispatch ?? this.dispatch,
          this.host.closed && isAccepted(next),
        );
        if (choice === undefined) break;
        backlog.shift();
        this.delivering = next;
        this.deliver(next.value, choice);
      } catch (error) {
        if (choice === undefined) backlog.shift();
        if (next.settle) next.settle(error as Error);
        else this.host.fault(error as Error);
        continue;
      }
      next.settle?.();
    }
    if (backlog.impatient > 0 && audience.size === 0 && !audience.searching) {
      const message = `Nothing serves ${this.id.toString()}. Start a server, or ask the call to wait for one.`;
      const error = new ChanmeshError('ERR_NO_RESPONDER', message, { id: this.id.toString() });
      this.refuse((submission) => !submission.patient, error);
    }
    if (backlog.length > 0) return audience.waitForRoom(this);
    this.detours &= ~BACKLOG;
    audience.clearGrants();
  }

  private refuse(test: (submission: Submission) => boolean, error: ChanmeshError): void {
    for (const submission of this.backlog!.extract(test)) {
      if (submission.settle) submission.settle(error);
      else if (this.heard) this.host.dropped(1);
    }
    this.backlog!.first();
  }

  /** The values that count as accepted but still wait, and that a receiver which leaves was to get. */
  private owedOn(how: 'drain' | 'close'): unknown[] {
    const { backlog, audience } = this;
    if (!backlog?.impatient) return [];
    const isLast = audience.size === 0 && !audience.searching;
    if (!isLast && !(this.broadcast && how === 'drain')) return [];
    const owed = isLast ? backlog.extract(isAccepted) : backlog.filter(isAccepted);
    return owed.map((submission) => submission.value);
  }

  private handOver(values: unknown[], sink: Sink): void {
    let given = 0;
    while (given < values.length && sink.state !== 'closed') sink.push(values[given++], this);
    this.host.dropped(values.length - given);
    if (sink.state !== 'closed') this.unbind(sink);
  }

  private unbind(receiver: ReceiverPort): void {
    receiver.stopWaiting(this);
    this.lines?.get(receiver)?.end();
    this.lines?.delete(receiver);
    receiver.removeFeeder(this);
    if (!this.transient) receiver.senderLeft();
  }

  private detach(done: (error?: ChanmeshError) => void): void {
    const { sinks, outlets } = this.audience;
    this.host.detachSource(this);
    // Ending one sink runs its owner's code, which may close the next.
    for (const sink of sinks) if (sink.state === 'open') this.unbind(sink);
    this.audience.clear();
    this.replan();
    this.events?.end();

    let open = outlets.length + 1;
    let failure: ChanmeshError | undefined;
    const closed = (error?: ChanmeshError): void => {
      failure ??= error;
      if (--open === 0) done(failure);
    };
    for (const outlet of outlets) outlet.close(closed);
    closed();
  }

  closedError(): ChanmeshError {
    const message = `The sender on ${this.id.toString()} is closed. Attach a new one to send more.`;
    return new ChanmeshError('ERR_CLOSED', message, { id: this.id.toString() });
  }
}
