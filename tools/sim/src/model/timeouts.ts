// The documented defaults, in milliseconds, and what the checks allow for them.

export const RESUME_TIMEOUT = 30_000;
/** What one absent peer may add to a wait: `timeouts.stall`, and half as much again. */
export const PER_ABSENT_PEER = 1500;
/** After this long, a peer that fell silent has missed its heartbeats and been given up. */
export const GIVEN_UP = 65_000;
