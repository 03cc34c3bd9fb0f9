import { FULL_WINDOW_BYTES } from './windows.js';

/** A sender measures its window in its own codec, and the same values can be many times larger in another. */
const SLACK = 16;

/**
 * Catches, at a relay, a sender that ignores its credit. Without it the flood would pile up on the
 * next link, and the innocent peer there would be the one to be cut off.
 */
export class FloodGuard {
  private oldest: number | undefined;
  private bytesSince = 0;

  /** Counts a batch. Returns `false` if too much has followed a message that is still not consumed. */
  admits(seq: number, cost: number, messageSize: number): boolean {
    this.oldest ??= seq;
    this.bytesSince += cost;
    return this.bytesSince <= SLACK * FULL_WINDOW_BYTES + 3 * messageSize;
  }

  acknowledge(consumed: number): void {
    if (this.oldest === undefined || consumed <= this.oldest) return;
    this.oldest = undefined;
    this.bytesSince = 0;
  }
}
