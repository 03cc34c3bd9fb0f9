import { type Credit, MAX_WINDOW } from './windows.js';

/** The receiving end's count of one flow: what has come, what may come, and what the sender has been told. */
export class ReceiveWindow {
  /** Until `startAt`, numbers count from 0. */
  private next = 0;
  private allowed = 0;
  private readonly told = { received: 0, consumed: 0, limit: 0 };
  /** Credit up to here was kept through a recall, and no longer holds a place in the receiver. */
  private excused = 0;
  private state: 'granting' | 'recalling' = 'granting';

  /** The number of the next message. */
  get received(): number {
    return this.next;
  }

  get limit(): number {
    return this.allowed;
  }

  get recalling(): boolean {
    return this.state === 'recalling';
  }

  /** Credit that the sender may still use, and that holds a place. */
  get unused(): number {
    return Math.max(0, this.allowed - Math.max(this.next, this.excused));
  }

  /** No honest sender gets this far past its credit, however many recalls cross its messages. */
  get overrun(): boolean {
    return this.next > this.allowed + MAX_WINDOW;
  }

  get arrivalsUntold(): boolean {
    return this.next > this.told.received;
  }

  get creditUntold(): boolean {
    return this.allowed > this.told.limit;
  }

  /** How far `consumed` is past what the sender knows. */
  progressTo(consumed: number): number {
    return consumed - this.told.consumed;
  }

  /** The flow's first message has this number. The sender knows of the credit so far. */
  startAt(seq: number): void {
    this.told.received = this.told.consumed = this.next = seq;
    this.told.limit = this.allowed += seq;
  }

  /** Passes over messages before `seq` that never came, and so took no credit. Returns how many. */
  skipTo(seq: number): number {
    const count = Math.max(0, seq - this.next);
    this.next += count;
    this.allowed += count;
    return count;
  }

  /** Takes `count` messages from `seq` on. Returns how many of the last are new. */
  accept(seq: number, count: number): number {
    const fresh = Math.max(0, seq + count - this.next);
    this.next += fresh;
    return fresh;
  }

  grant(count: number): void {
    this.allowed += count;
  }

  recall(): void {
    this.state = 'recalling';
  }

  /** The sender has given back what lies past `limit`. */
  recalled(limit: number): void {
    this.state = 'granting';
    this.excused = this.told.limit = this.allowed = Math.min(this.allowed, limit);
  }

  /** The credit to send now. With a `span`, the window first slides to that far past `consumed`. */
  report(consumed: number, bytes: number, span?: number): Credit {
    const { told } = this;
    told.consumed = Math.max(told.consumed, consumed);
    if (span !== undefined && !this.recalling) this.allowed = Math.max(this.allowed, told.consumed + span);
    told.limit = this.allowed;
    return this.acknowledge(bytes);
  }

  /** Says what has arrived, and gives nothing new. During a recall, the old limit must not follow and undo it. */
  acknowledge(bytes: number): Credit {
    const { told } = this;
    told.received = this.next;
    return {
      received: told.received,
      consumed: told.consumed,
      limit: this.recalling ? 0 : told.limit,
      bytes,
    };
  }
}
