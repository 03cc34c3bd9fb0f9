import type { Op } from '../mesh/ops.js';
import type { Hop } from '../routing/hop.js';
import type { Log } from './log.js';
import { FULL_WINDOW_BYTES, MAX_WINDOW } from './windows.js';

/** One reader's place in a log, and the credit that it has given. All positions are the log's message numbers. */
export class Outflow {
  readonly log: Log;
  /** The next message to send. */
  cursor: number;
  /** How far the other end has got: into its router, and from there into its receiver. */
  received: number;
  consumed: number;
  /** Messages before `limit` may be sent, while the log's bytes before them are under `byteLimit`. */
  limit: number;
  byteLimit = 0;
  private byteWindow: number;

  constructor(log: Log, start: number, room: number, byteWindow: number) {
    this.log = log;
    this.cursor = this.received = this.consumed = start;
    this.limit = start + Math.min(room, MAX_WINDOW);
    this.byteWindow = byteWindow;
    this.updateByteLimit();
  }

  /** Whether the credit covers one more message after all that the log has. */
  get hasRoom(): boolean {
    return this.log.end < this.limit && this.log.bytes < this.byteLimit;
  }

  /** The numbers may come from any router on the route, so they only ever move forward, and not past the truth. */
  onCredit({ received, consumed, limit, bytes }: Op<'credit'>): void {
    this.received = Math.max(this.received, Math.min(received, this.log.sealed));
    this.consumed = Math.max(this.consumed, Math.min(consumed, this.received));
    this.cursor = Math.max(this.cursor, this.received);
    this.limit = Math.max(this.limit, Math.min(limit, this.consumed + 2 * MAX_WINDOW));
    this.byteWindow = Math.min(bytes, FULL_WINDOW_BYTES);
    this.updateByteLimit();
  }

  /** Sends what the credit covers, up to `upTo`. */
  transmit(hop: Hop, note: boolean, upTo: number): void {
    const { log } = this;
    const to = Math.min(upTo, this.limit);
    while (this.cursor < to && this.cursor >= log.start && log.offsetOf(this.cursor) < this.byteLimit) {
      const batch = log.read(this.cursor, to);
      hop.send({ op: 'direct', note, seq: this.cursor, batch });
      this.cursor += batch.count;
    }
  }

  /** The route has changed, and what was on the old one may not arrive. */
  rewind(): void {
    this.cursor = this.received;
  }

  /** Passes over what the log no longer has, once all before that is consumed. Returns how many messages that is. */
  skipDropped(): number {
    const skipped = this.log.start - this.cursor;
    if (skipped <= 0 || this.consumed < this.cursor) return 0;
    this.cursor = this.received = this.consumed = this.log.start;
    this.limit += skipped;
    this.updateByteLimit();
    return skipped;
  }

  private updateByteLimit(): void {
    this.byteLimit = this.log.offsetOf(this.consumed) + this.byteWindow;
  }
}
