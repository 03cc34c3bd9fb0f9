import { ChanmeshError, type Clock } from '@chanmesh/router/base';

const BURST_SECONDS = 2;

/** A token bucket for `limits.bytesPerSecond`. */
export class ByteRate {
  private tokens: number;
  private checkedAt: number;

  constructor(
    private readonly perSecond: number,
    private readonly clock: Clock,
  ) {
    this.tokens = perSecond * BURST_SECONDS;
    this.checkedAt = clock.now();
  }

  /** Throws if `bytes` more are too many. */
  spend(bytes: number): void {
    const now = this.clock.now();
    const earned = ((now - this.checkedAt) / 1000) * this.perSecond;
    this.checkedAt = now;
    this.tokens = Math.min(this.tokens + earned, this.perSecond * BURST_SECONDS) - bytes;
    if (this.tokens >= 0) return;
    throw new ChanmeshError(
      'ERR_LIMIT',
      `More than ${this.perSecond} bytes a second arrived. Send more slowly, or raise limits.bytesPerSecond.`,
    );
  }
}
