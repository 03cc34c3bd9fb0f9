import type { Losses } from '../losses.js';
import type { NatsLimits } from '../options.js';
import type { InboundMessage } from './message.js';

const BEHIND =
  'from NATS had to be dropped, as a receiver fell behind. Speed it up, or raise limits.pendingMessages and limits.pendingBytes';

/** How much waits for one receiver or server, or for all the leaves together. */
export class PendingBudget {
  private messages = 0;
  private bytes = 0;

  constructor(
    private readonly limits: Pick<NatsLimits, 'pendingMessages' | 'pendingBytes'>,
    private readonly losses: Losses,
    private readonly whole?: PendingBudget,
  ) {}

  /** A part of this budget that may take only as much as it leaves free, so that no one part can fill it. */
  share(): PendingBudget {
    return new PendingBudget(this.limits, this.losses, this);
  }

  /** Counts a message until `give`, if it fits. One always does. */
  take(size: number): boolean {
    const { pendingMessages, pendingBytes } = this.limits;
    const [messages, bytes] = [this.whole?.messages ?? 0, this.whole?.bytes ?? 0];
    const full = this.messages + messages >= pendingMessages || this.bytes + bytes + size > pendingBytes;
    if (full && this.messages > 0) return false;
    this.count(1, size);
    return true;
  }

  /** Like `take`, and a message that does not fit is reported as dropped. */
  reserve({ from, size }: InboundMessage): boolean {
    if (this.take(size)) return true;
    this.losses.dropped(1);
    this.losses.add('ERR_SLOW_PEER', from.id, 1, BEHIND);
    return false;
  }

  give(size: number): void {
    this.count(-1, -size);
  }

  private count(messages: number, bytes: number): void {
    this.messages += messages;
    this.bytes += bytes;
    this.whole?.count(messages, bytes);
  }
}
