import type { Clock } from './clock.js';

/** Pauses that double, with jitter so that the clients of one server do not all return at once. */
export class Backoff {
  private ceiling: number;

  /** The delays are in milliseconds. `minDelay` must be finite and at most `maxDelay`. */
  constructor(
    readonly minDelay: number,
    readonly maxDelay: number,
    private readonly clock: Clock,
  ) {
    this.ceiling = minDelay;
  }

  /** How long to wait before the next attempt. */
  next(): number {
    this.ceiling = Math.min(this.maxDelay, this.ceiling * 2);
    const floor = Math.max(this.minDelay, this.ceiling / 2);
    return floor + (this.ceiling - floor) * this.clock.random();
  }

  /** Starts from `minDelay` again, after a success. */
  reset(): void {
    this.ceiling = this.minDelay;
  }
}
