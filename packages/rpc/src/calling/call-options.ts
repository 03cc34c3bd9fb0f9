import type { HeaderOptions } from '@chanmesh/router';
import { ChanmeshError, checkKeys } from '@chanmesh/router/base';
import type { ChannelOptions } from '../channels/settings.js';
import { checkDuration } from '../options.js';

/** The options of one call. */
export interface CallOptions extends ChannelOptions, HeaderOptions {
  /** Milliseconds to wait for the reply. Default: no limit. It does not cover the channels in the reply. */
  readonly timeout?: number;
  /** Milliseconds for which the call outlasts a broken connection on the way to its server. Default 3,000. */
  readonly resumeTimeout?: number;
  /** Ends the call, and later any of its channels that are still live. */
  readonly signal?: AbortSignal;
  /** Calls with the same key go to the same server, from every caller. */
  readonly key?: string | number | bigint;
  /** Waits for a server, instead of failing with `ERR_NO_RESPONDER`. */
  readonly wait?: boolean;
}

const OPTION_KEYS = [
  'timeout',
  'resumeTimeout',
  'signal',
  'key',
  'wait',
  'headers',
  'buffer',
  'unreadTimeout',
  'idleTimeout',
];

export function checkCallOptions(options: CallOptions): void {
  checkKeys('the options of call', options, OPTION_KEYS);
  const { timeout, resumeTimeout, signal, key } = options;
  if (timeout !== undefined) checkDuration('timeout', timeout);
  if (resumeTimeout !== undefined) checkDuration('resumeTimeout', resumeTimeout);
  if (key !== undefined && typeof key !== 'string' && typeof key !== 'number' && typeof key !== 'bigint') {
    throw new ChanmeshError('ERR_INVALID_ARGUMENT', 'key must be a string, a number or a bigint.');
  }
  if (signal === undefined) return;
  if (typeof signal?.throwIfAborted !== 'function') {
    throw new ChanmeshError('ERR_INVALID_ARGUMENT', 'signal must be an AbortSignal.');
  }
  signal.throwIfAborted();
}
