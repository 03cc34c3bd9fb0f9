import { withDefaults } from '@chanmesh/link/extension';
import { ChanmeshError, type Clock } from '@chanmesh/router/base';
import type { DialOptions } from './options.js';

const DEFAULTS = { minDelay: 50, maxDelay: 5000 };

/** Pauses that double, with jitter so that the clients of one hub do not all return at once. */
export class Backoff {
  readonly maxDelay: number;
  private readonly minDelay: number;
  private ceiling: number;

  constructor(
    option: Exclude<DialOptions['reconnect'], false>,
    private readonly clock: Clock,
  ) {
    const given = option === true ? undefined : option;
    const { minDelay, maxDelay } = withDefaults('reconnect', DEFAULTS, given);
    // One that is given alone takes the other's default along with it.
    this.ceiling = this.minDelay = given?.minDelay ?? Math.min(minDelay, maxDelay);
    this.maxDelay = given?.maxDelay ?? Math.max(minDelay, maxDelay);
    if (this.minDelay > this.maxDelay || this.minDelay === Infinity) {
      throw new ChanmeshError(
        'ERR_INVALID_ARGUMENT',
        'reconnect.minDelay must be finite and at most maxDelay.',
      );
    }
  }

  next(): number {
    this.ceiling = Math.min(this.maxDelay, this.ceiling * 2);
    const floor = Math.max(this.minDelay, this.ceiling / 2);
    return floor + (this.ceiling - floor) * this.clock.random();
  }

  reset(): void {
    this.ceiling = this.minDelay;
  }
}
