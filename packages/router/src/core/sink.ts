import type { Observable } from 'rxjs';
import type { Clock } from '../clock.js';
import type { ChanmeshError } from '../errors.js';
import type { MessageHeaders } from '../headers.js';
import type { Id } from '../ids/id.js';
import type { Feeder, Leaving, Line, ReceiverPort, Target, Waiter } from '../port.js';
import type { Interceptor } from '../watch-port.js';
import { type BindEvent, BindEvents } from './bind-events.js';
import type { LocalLine } from './local-line.js';

export type Handler = (value: unknown, id: Id, headers?: MessageHeaders) => unknown;

/** What a sink needs of its router. */
export interface SinkHost {
  readonly clock: Clock;
  readonly closed: boolean;
  /** The router's `buffer` option. */
  readonly buffer: number | undefined;
  readonly interceptor: Interceptor | undefined;
  detachSink(sink: Sink, how: Leaving): void;
  dropped(count: number): void;
  fault(error: Error): void;
  printFault(error: Error): void;
}

/** The router's side of a receiver: who feeds it, who waits for room in it, and when it ends. */
export abstract class Sink implements ReceiverPort, Target {
  readonly id: Id;
  state: 'open' | 'draining' | 'closed' = 'open';
  /** Set while a sender may simply call this with a value that has no headers, with no check for room. */
  direct: Handler | undefined = undefined;
  /** Set once any sender has been cut off, so that the data never looks complete. */
  protected cutOff: ChanmeshError | undefined = undefined;
  protected readonly host: SinkHost;
  protected feeders: Set<Feeder> | undefined = undefined;
  private waiters: Set<Waiter> | undefined = undefined;
  /** How many more waiters `roomMade` will wake; -1 while it is not running. */
  private turns = -1;
  private senders = 0;
  private hadSender = false;
  private randomKey = 0;
  private events: BindEvents | undefined = undefined;
  private arrival: { promise: Promise<void>; resolve: () => void } | undefined = undefined;

  constructor(host: SinkHost, id: Id) {
    this.host = host;
    this.id = id;
  }

  abstract readonly capacity: number;
  abstract readonly capped: boolean;
  abstract push(value: unknown, from: Feeder): void;
  /** The room while it is open. */
  protected abstract readonly space: number;
  /** Whether it holds no message. */
  protected abstract readonly empty: boolean;
  /** Whether it ends after its last sender. */
  protected abstract readonly endsWithSenders: boolean;
  /** Lets go of what it holds; it has just been closed. */
  protected abstract release(): void;

  /** Unlimited once it drains, so that what is under way can land whether or not anyone reads. */
  get room(): number {
    return this.state === 'open' ? this.space : Infinity;
  }

  get ready(): boolean {
    return this.room > 0;
  }

  get member(): 'local' {
    return 'local';
  }

  get duplex(): boolean {
    return false;
  }

  get key(): number {
    return (this.randomKey ||= Math.floor(this.host.clock.random() * 2 ** 53));
  }

  get peers(): number {
    return this.senders;
  }

  get bindings(): Observable<BindEvent> {
    this.events ??= new BindEvents(this.senders);
    if (this.state === 'closed') this.events.end();
    return this.events.observable;
  }

  /** Whether a sender waits for room in it. */
  protected get awaited(): boolean {
    return this.waiters !== undefined && this.waiters.size > 0;
  }

  lineFrom(from: Feeder): Line {
    return (from.lineTo(this) as LocalLine).other;
  }

  whenRoom(waiter: Waiter): void {
    (this.waiters ??= new Set()).add(waiter);
  }

  stopWaiting(waiter: Waiter): void {
    this.waiters?.delete(waiter);
  }

  addFeeder(feeder: Feeder): void {
    (this.feeders ??= new Set()).add(feeder);
  }

  removeFeeder(feeder: Feeder): void {
    this.feeders?.delete(feeder);
    this.checkEnd();
  }

  senderJoined(): void {
    this.hadSender = true;
    this.senders++;
    this.events?.update(this.senders);
  }

  senderLeft(cutOff?: ChanmeshError): void {
    // A receiver that chose to leave has not been let down by a link that closed in the meantime.
    if (!this.host.closed && this.endsWithSenders) this.cutOff ??= cutOff;
    this.senders--;
    this.events?.update(this.senders);
    this.checkEnd();
  }

  /** Resolves when nothing more is under way to it. */
  drain(): Promise<void> {
    this.leave('drain');
    if (!this.feeders?.size) return Promise.resolve();
    if (!this.arrival) {
      let resolve!: () => void;
      this.arrival = { promise: new Promise((done) => (resolve = done)), resolve };
    }
    return this.arrival.promise;
  }

  close(): void {
    this.cutOff = undefined;
    this.leave('close');
  }

  /** Gives those who wait their turns, oldest first, for as long as there is room. */
  roomMade(): void {
    const { waiters } = this;
    if (waiters === undefined || waiters.size === 0) return;
    const running = this.turns >= 0;
    // Room made by a handler that a waiter set off is also for those who have had their turn.
    this.turns = waiters.size;
    if (running) return;
    while (this.turns > 0 && this.room > 0) {
      this.turns--;
      const waiter = waiters.values().next().value;
      if (!waiter) break;
      waiters.delete(waiter);
      waiter.wake(this);
    }
    this.turns = -1;
  }

  /** Closes one that was never attached. */
  forgo(): void {
    this.state = 'closed';
  }

  protected checkEnd(): void {
    if (this.state === 'open') {
      if (this.senders === 0 && this.hadSender && this.endsWithSenders && this.empty) this.leave('end');
    } else if (!this.feeders?.size) {
      this.arrival?.resolve();
      if (this.state === 'draining' && this.empty) this.leave('close');
    }
  }

  private leave(why: Leaving): void {
    const how = why === 'close' ? 'close' : 'drain';
    const before = this.state;
    const after = how === 'drain' ? 'draining' : 'closed';
    if (before === 'closed' || before === after) return;
    this.state = after;
    if (how === 'close') this.release();
    if (before === 'open') {
      // Every sender must know before any user's code runs and sends again.
      for (const feeder of this.feeders ?? []) feeder.receiverLeaving?.();
      this.host.detachSink(this, why);
    }
    for (const feeder of this.feeders ?? []) feeder.receiverLeft(this, how);
    if (how === 'close') {
      this.waiters = undefined;
      this.events?.end();
    }
    this.roomMade();
    this.checkEnd();
  }
}
