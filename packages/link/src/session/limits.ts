import { ChanmeshError, checkCount, checkKeys } from '@chanmesh/router/base';

/** What one peer may cost. Past a limit, that peer's link closes with the reason. */
export interface Limits {
  /** Bytes in one encoded value. A link uses the smaller of its two ends'. Default 4 MiB. */
  readonly messageSize: number;
  /** Depth of one value. A link uses the smaller of its two ends'. Default 64. */
  readonly nesting: number;
  /** Ids that one peer may announce. Default 500,000. */
  readonly ids: number;
  /** Length of one id. Default 4,096. */
  readonly idLength: number;
  /** Links that a stream may have crossed when it arrives. Default 64. */
  readonly hops: number;
  /** Bytes that may wait for one peer. Default 256 MiB, or four times `messageSize` if that is more. */
  readonly bufferedBytes: number;
  /** Links of one listener. Default 10,000. */
  readonly connections: number;
  /** Unfinished handshakes of one listener. Default 1,024. */
  readonly handshakes: number;
  /** The rate at which a peer may send, with bursts of two seconds' worth. Default: no limit. */
  readonly bytesPerSecond: number;
}

/** Milliseconds, or Infinity. */
export interface Timeouts {
  /** To make a connection. Default 10 s. */
  readonly dial: number;
  /** To finish the handshake, authentication included. Default 10 s. */
  readonly handshake: number;
  /** For a connection that takes no more bytes to take some. Default 60 s. */
  readonly write: number;
  /** For a closing link to deliver what is under way. Default 30 s. */
  readonly drain: number;
  /** For a peer to make room before `overflow` applies. Default 1 s. */
  readonly stall: number;
}

const MIB = 2 ** 20;
const LARGEST_MESSAGE_SIZE = 1024 * MIB;

const DEFAULT_LIMITS: Limits = {
  messageSize: 4 * MIB,
  nesting: 64,
  ids: 500_000,
  idLength: 4096,
  hops: 64,
  bufferedBytes: 256 * MIB,
  connections: 10_000,
  handshakes: 1024,
  bytesPerSecond: Infinity,
};

const DEFAULT_TIMEOUTS: Timeouts = {
  dial: 10_000,
  handshake: 10_000,
  write: 60_000,
  drain: 30_000,
  stall: 1000,
};

export function resolveLimits(given?: Partial<Limits>): Limits {
  const limits = withDefaults('limits', DEFAULT_LIMITS, given);
  if (limits.messageSize > LARGEST_MESSAGE_SIZE) {
    throw new ChanmeshError(
      'ERR_INVALID_ARGUMENT',
      `limits.messageSize can be at most ${LARGEST_MESSAGE_SIZE}, but is ${limits.messageSize}.`,
    );
  }
  if (given?.bufferedBytes !== undefined || limits.bufferedBytes >= 4 * limits.messageSize) return limits;
  return { ...limits, bufferedBytes: 4 * limits.messageSize };
}

export function resolveTimeouts(given?: Partial<Timeouts>): Timeouts {
  return withDefaults('timeouts', DEFAULT_TIMEOUTS, given);
}

/** Lays an option that holds positive counts over its defaults. */
export function withDefaults<T extends Record<keyof T, number>>(
  option: string,
  defaults: T,
  given: Partial<T> | undefined,
): T {
  if (given === undefined) return defaults;
  checkKeys(option, given, Object.keys(defaults));
  const result: Record<string, number> = { ...defaults };
  for (const [key, value] of Object.entries<number | undefined>(given)) {
    if (value !== undefined) result[key] = checkCount(`${option}.${key}`, value, 1);
  }
  return result as T;
}
