import { withDefaults } from '@chanmesh/link/extension';
import { Backoff, ChanmeshError, type Clock } from '@chanmesh/router/base';
import type { DialOptions } from './options.js';

const DEFAULTS = { minDelay: 50, maxDelay: 5000 };

/** The pauses that the `reconnect` option asks for; none if it is `false`. */
export function backoffFor(option: DialOptions['reconnect'], clock: Clock): Backoff | undefined {
  if (option === false) return undefined;
  const given = option === true ? undefined : option;
  const { minDelay, maxDelay } = withDefaults('reconnect', DEFAULTS, given);
  // One that is given alone takes the other's default along with it.
  const least = given?.minDelay ?? Math.min(minDelay, maxDelay);
  const most = given?.maxDelay ?? Math.max(minDelay, maxDelay);
  if (least <= most && least < Infinity) return new Backoff(least, most, clock);
  throw new ChanmeshError('ERR_INVALID_ARGUMENT', 'reconnect.minDelay must be finite and at most maxDelay.');
}
