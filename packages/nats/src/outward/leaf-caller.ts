import type { LeafStream, Relaying } from '@chanmesh/proxy/extension';
import type { Id } from '@chanmesh/router';
import { valueOf } from '@chanmesh/router/base';
import type { Feeder, Line, ReceiverPort, Waiter } from '@chanmesh/router/extension';
import {
  cancelledCall,
  errorToWire,
  makeFailure,
  makeReset,
  makeUntaken,
  type ReplyEnvelope,
} from '@chanmesh/rpc/extension';
import { type Caller, callError, type CallOutlet } from './call-outlet.js';
import type { Share } from './requests.js';

/** As many calls as a link lets wait here. */
const MAX_CANCELLED = 65_536;

/** The server of last resort for a leaf's calls on one id. It joins the leaf's line to that of a `CallOutlet`. */
export class LeafCaller implements ReceiverPort, Caller, Relaying {
  readonly id: Id;
  readonly key: number;
  readonly hub: number;
  readonly duplex = true;
  readonly capacity = Infinity;
  readonly capped = false;
  readonly closed: Promise<void>;
  private readonly outlet: CallOutlet;
  /** Calls that were given up while they still waited for room. */
  private readonly cancelled = new Set<number>();
  private latest = 0;
  private feeder: Feeder | undefined;
  private line: Line | undefined;
  private waiter: Waiter | undefined;
  /** Once the line has `ended`, calls do not wait for room. */
  private ended = false;
  private state: 'open' | 'leaving' | 'closed' = 'open';
  private resolveClosed!: () => void;

  constructor(
    private readonly stream: LeafStream,
    readonly share: Share,
    outletFor: (caller: Caller) => CallOutlet,
  ) {
    this.id = stream.id;
    this.key = stream.newKey();
    this.hub = stream.hub;
    this.closed = new Promise((resolve) => (this.resolveClosed = resolve));
    this.outlet = outletFor(this);
    const ignore = (): void => undefined;
    this.outlet.line.listen({
      note: (note) => this.answer(note as ReplyEnvelope),
      ended: () => this.end(),
      garbled: ignore,
      closed: ignore,
    });
    stream.bind(this);
  }

  get room(): number {
    return this.ended || this.outlet.fallback.ready ? 1 : 0;
  }

  push(message: unknown, from: Feeder): void {
    const { fallback } = this.outlet;
    const envelope = valueOf(message);
    const number = Array.isArray(envelope) ? (envelope[0] as number) : 0;
    this.latest = number;
    if (!this.line || this.cancelled.delete(number)) return;
    if (this.ended && !fallback.ready) {
      const why = "did not run, as its hub's way to NATS closed first";
      return this.answer(makeUntaken(number, callError(this, 'ERR_NO_RESPONDER', why)));
    }
    try {
      fallback.push(message, from);
    } catch (error) {
      const wire = errorToWire(error);
      if (wire.code === 'ERR_PROTOCOL') this.reset(error);
      else this.answer(makeFailure(number, wire));
    }
  }

  wake(): void {
    const { waiter } = this;
    this.waiter = undefined;
    waiter?.wake(this);
  }

  leave(): void {
    if (this.state !== 'open') return;
    this.state = 'leaving';
    this.stream.unbind(this);
    this.feeder?.receiverLeft(this, 'drain');
    this.closeIfDone();
  }

  whenRoom(waiter: Waiter): void {
    this.waiter = waiter;
  }

  stopWaiting(): void {
    this.waiter = undefined;
  }

  /** A route that was cut off is followed by a new one, with a new line. */
  addFeeder(feeder: Feeder): void {
    this.feeder = feeder;
    this.ended = false;
    this.latest = 0;
    this.cancelled.clear();
    this.line = feeder.lineTo(this);
    this.line.listen({
      note: (note) => this.onNote(note),
      garbled: (error) => this.reset(error),
      ended: () => this.end(),
      closed: () => this.hangUp(),
    });
  }

  removeFeeder(): void {
    this.feeder = undefined;
    this.closeIfDone();
  }

  senderJoined(): void {}

  senderLeft(): void {}

  /** A note can overtake the calls that wait for room. */
  private onNote(note: unknown): void {
    const number = cancelledCall(note) ?? 0;
    if (number > this.latest && this.cancelled.size < MAX_CANCELLED) this.cancelled.add(number);
    this.outlet.line.send(note);
    this.closeIfDone();
  }

  private answer(note: ReplyEnvelope): void {
    try {
      this.line?.send(note);
    } catch (error) {
      this.tell(makeFailure(note[1], errorToWire(error)));
    }
    this.closeIfDone();
  }

  private reset(error: unknown): void {
    this.outlet.line.close();
    this.tell(makeReset(errorToWire(error)));
    this.closeIfDone();
  }

  /** Closing is the one way left to tell the caller, which would otherwise wait for ever. */
  private tell(note: unknown): void {
    try {
      this.line?.send(note);
    } catch {
      this.hangUp();
    }
  }

  private end(): void {
    this.ended = true;
    this.wake();
  }

  private hangUp(): void {
    const { line } = this;
    this.line = undefined;
    line?.close();
    this.outlet.line.close();
    this.end();
    this.closeIfDone();
  }

  private closeIfDone(): void {
    if (this.feeder || this.outlet.calling) return;
    if (this.line) return this.hangUp();
    if (this.state !== 'leaving') return;
    this.state = 'closed';
    this.outlet.close(() => this.resolveClosed());
  }
}
