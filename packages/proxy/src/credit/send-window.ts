import type { Batch } from '../wire/batch.js';
import type { ReplayLog } from './replay-log.js';
import { type Credit, FULL_WINDOW_BYTES, MAX_WINDOW } from './windows.js';

/** One reader's place in a log, and the credit that it has given. All positions are the log's message numbers. */
export class SendWindow {
  /** The next message to send. */
  private next: number;
  /** What the reader has said last. */
  private readonly credit: { -readonly [Field in keyof Credit]: number };
  private lastByte = 0;
  /** The writer has lacked credit since the last came, and whether the reader has been told of a lack. */
  private starved = false;
  private asked = false;

  constructor(
    private readonly log: ReplayLog,
    start: number,
    room: number,
    bytes: number,
  ) {
    this.next = start;
    this.credit = { received: start, consumed: start, limit: start + Math.min(room, MAX_WINDOW), bytes };
    this.measureBytes();
  }

  get cursor(): number {
    return this.next;
  }

  get received(): number {
    return this.credit.received;
  }

  get consumed(): number {
    return this.credit.consumed;
  }

  /** Messages before `limit` may be sent, while the log's bytes before them are under `byteLimit`. */
  get limit(): number {
    return this.credit.limit;
  }

  get byteLimit(): number {
    return this.lastByte;
  }

  /** Whether the credit covers one more message after all that the log has. */
  get hasRoom(): boolean {
    return this.log.end < this.credit.limit && this.log.bytes < this.lastByte;
  }

  /** The numbers may come from any router on the route, so they only ever move forward, and not past the truth. */
  onCredit({ received, consumed, limit, bytes }: Credit): void {
    const { credit } = this;
    credit.received = Math.max(credit.received, Math.min(received, this.log.sealed));
    credit.consumed = Math.max(credit.consumed, Math.min(consumed, credit.received));
    credit.limit = Math.max(credit.limit, Math.min(limit, credit.consumed + 2 * MAX_WINDOW));
    credit.bytes = Math.min(bytes, FULL_WINDOW_BYTES);
    this.next = Math.max(this.next, credit.received);
    this.asked = false;
    this.measureBytes();
  }

  /** Like `onCredit`, for a reader that gives no more credit. */
  onReceived(received: number): void {
    this.credit.received = Math.max(this.credit.received, Math.min(received, this.next));
  }

  /** The next batch before `upTo` that the credit covers. The cursor moves past it. */
  take(upTo: number): Batch | undefined {
    const { log, next } = this;
    const to = Math.min(upTo, this.credit.limit);
    if (next >= to || next < log.start || log.offsetOf(next) >= this.lastByte) return undefined;
    const batch = log.read(next, to);
    this.next += batch.count;
    return batch;
  }

  /** The messages before `seq` went in batches that other readers share. */
  advanceTo(seq: number): void {
    this.next = seq;
  }

  /** The route has changed, and what was on the old one may not arrive. */
  rewind(): void {
    this.next = this.credit.received;
    this.asked = false;
  }

  /** Passes over what the log no longer has, once all before that is consumed. Returns how many messages that is. */
  skipDropped(): number {
    const { credit, log } = this;
    const skipped = log.start - this.next;
    if (skipped <= 0 || credit.consumed < this.next) return 0;
    this.next = credit.received = credit.consumed = log.start;
    credit.limit += skipped;
    this.measureBytes();
    return skipped;
  }

  /** Gives back unused credit, but for `kept` messages. */
  release(kept: number): void {
    this.credit.limit = Math.min(this.credit.limit, this.log.end + kept);
  }

  /** Notes whether the writer waits for credit. Returns whether that is news. */
  setStarved(starved: boolean): boolean {
    const changed = starved !== this.starved;
    this.starved = starved;
    return changed;
  }

  /** Whether to ask the reader for credit now. It is `true` once, until credit comes or `askAgain` is called. */
  takeRequest(): boolean {
    if (this.asked || !(this.starved || (this.next < this.log.end && !this.hasRoom))) return false;
    return (this.asked = true);
  }

  askAgain(): void {
    this.asked = false;
  }

  private measureBytes(): void {
    this.lastByte = this.log.offsetOf(this.credit.consumed) + this.credit.bytes;
  }
}
