import type { Connection, ConnectionEvents } from './connection.js';

export const UNSENT = Symbol('unsent bytes');

export interface DirectEvents extends ConnectionEvents {
  /** Like `data`, for the first `size` bytes of a buffer that is overwritten once this returns. */
  borrowed?(buffer: Uint8Array, size: number): void;
}

/**
 * A connection of this project's own, which no user's code can wrap or watch. So it may lend the link what it reads,
 * and the link may reuse what it has sent.
 */
export interface DirectConnection extends Connection {
  /** It holds no chunks but those of the last so many bytes that it was given. Infinity if it cannot tell. */
  readonly [UNSENT]: number;
  open(events: DirectEvents): void;
}
