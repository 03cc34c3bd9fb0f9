import type { Losses } from '../losses.js';
import type { NatsLimits } from '../options.js';
import type { InboundMessage } from './message.js';

const BEHIND =
  'from NATS had to be dropped, as a receiver fell behind. Speed it up, or raise limits.pendingMessages and limits.pendingBytes';

/** How much waits for one receiver or server, or for all the leaves together. */
export class Budget {
  private messages = 0;
  private bytes = 0;

  constructor(
    private readonly limits: Pick<NatsLimits, 'pendingMessages' | 'pendingBytes'>,
    private readonly losses: Losses,
  ) {}

  /** Counts a message until `give`, if it fits. One always does. */
  take(size: number): boolean {
    const { pendingMessages, pendingBytes } = this.limits;
    const full = this.messages >= pendingMessages || this.bytes + size > pendingBytes;
    if (full && this.messages > 0) return false;
    this.messages++;
    this.bytes += size;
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
    this.messages--;
    this.bytes -= size;
  }
}
