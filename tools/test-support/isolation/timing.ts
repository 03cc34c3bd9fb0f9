import type { DialOptions } from '@chanmesh/node';

/** Whoever waited for an absent peer to be given up would outlast the test. */
export const PATIENT = { heartbeat: 600_000, resumeTimeout: 600_000, timeouts: { drain: 600_000 } };

/** The options of a story whose outages are measured against `resumeTimeout`. */
export interface Scale {
  readonly resumeTimeout: number;
  readonly listen: { readonly resumeTimeout?: number };
  readonly dial: DialOptions;
}

export const DEFAULTS: Scale = { resumeTimeout: 30_000, listen: {}, dial: {} };

/** A shorter `resumeTimeout`, with the default pauses between redials shortened in proportion. */
export function scaledTo(resumeTimeout: number): Scale {
  const share = resumeTimeout / DEFAULTS.resumeTimeout;
  const reconnect = { minDelay: Math.ceil(50 * share), maxDelay: Math.ceil(5000 * share) };
  return { resumeTimeout, listen: { resumeTimeout }, dial: { resumeTimeout, reconnect } };
}
