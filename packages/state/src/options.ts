import type { AbortOptions } from '@chanmesh/router';
import { ChanmeshError, checkKeys } from '@chanmesh/router/base';

/** Checks the options of a function, and throws the signal's reason if that has fired. */
export function signalIn(name: string, options: AbortOptions): AbortSignal | undefined {
  checkKeys(`the options of ${name}`, options, ['signal']);
  const { signal } = options;
  if (signal !== undefined && typeof signal?.throwIfAborted !== 'function')
    throw new ChanmeshError('ERR_INVALID_ARGUMENT', 'signal must be an AbortSignal.');
  signal?.throwIfAborted();
  return signal;
}
