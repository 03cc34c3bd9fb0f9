import { ChanmeshError, checkCount } from '@chanmesh/router/base';
import { checkDuration } from '../options.js';

/** How one side treats the channels in a call. */
export interface ChannelOptions {
  /** How many values of each incoming channel may be ahead of its reader. Default 32, at most 4,096. */
  readonly buffer?: number;
  /** Milliseconds until an outgoing iterable that nobody has begun to read is closed. Default 60,000. */
  readonly unreadTimeout?: number;
  /** Milliseconds for which a channel may go with nothing sent or read. Then it fails at both ends. Default: no limit. */
  readonly idleTimeout?: number;
}

export type ChannelSettings = Required<ChannelOptions>;

const DEFAULT_SETTINGS: ChannelSettings = { buffer: 32, unreadTimeout: 60_000, idleTimeout: Infinity };
export const MAX_CREDIT = 4096;
/** Live channels that one end of a line has made. */
export const MAX_CHANNELS = 10_000;
/** Channels inside the values of channels. */
export const MAX_CHANNEL_DEPTH = 64;

export function settingsOf(options: ChannelOptions): ChannelSettings {
  if (
    options.buffer === undefined &&
    options.unreadTimeout === undefined &&
    options.idleTimeout === undefined
  )
    return DEFAULT_SETTINGS;
  const {
    buffer = DEFAULT_SETTINGS.buffer,
    unreadTimeout = DEFAULT_SETTINGS.unreadTimeout,
    idleTimeout = Infinity,
  } = options;
  if (checkCount('buffer', buffer, 1) > MAX_CREDIT) {
    throw new ChanmeshError('ERR_INVALID_ARGUMENT', `buffer can be at most ${MAX_CREDIT}, but is ${buffer}.`);
  }
  return {
    buffer,
    unreadTimeout: checkDuration('unreadTimeout', unreadTimeout),
    idleTimeout: checkDuration('idleTimeout', idleTimeout),
  };
}
