import { unwatchAbort, watchAbort } from '../abort-watch.js';
import { ChanmeshError, checkKeys } from '../errors.js';

/** The last argument of what waits. Any other key is refused with `ERR_INVALID_ARGUMENT`. */
export interface AbortOptions {
  /** Calls the wait off, which then rejects with the signal's reason. Any number of waits may share one. */
  readonly signal?: AbortSignal;
}

const ABORT_KEYS = ['signal'];

/** Throws at a bare signal or a key such as `timeout`: if those went unnoticed, the wait might never end. */
export function signalOf(
  options: AbortOptions | undefined,
  keys: readonly string[] = ABORT_KEYS,
): AbortSignal | undefined {
  if (options === undefined) return undefined;
  if (typeof options?.signal?.throwIfAborted === 'function') return options.signal;
  checkKeys('the last argument', options, keys);
  if (options.signal === undefined) return undefined;
  throw new ChanmeshError('ERR_INVALID_ARGUMENT', 'signal must be an AbortSignal.');
}

/**
 * A promise for something that waits. `start` returns the function that calls the wait off;
 * it runs if the signal aborts before the promise is settled, which then rejects with the signal's reason.
 * If that function returns `false` it is too late, and the wait takes its course.
 */
export function abortable<T>(
  options: AbortOptions | undefined,
  start: (resolve: (value: T) => void, reject: (error: unknown) => void) => () => unknown,
): Promise<T> {
  if (options === undefined) return new Promise(start);
  return new Promise((resolve, reject) => {
    const signal = signalOf(options);
    if (signal === undefined) return void start(resolve, reject);
    signal.throwIfAborted();
    let settled = false;
    const watcher = {
      aborted(): void {
        unwatchAbort(signal, watcher);
        if (callOff() !== false) reject(signal.reason);
      },
    };
    const settling =
      <V>(settle: (value: V) => void) =>
      (value: V): void => {
        settled = true;
        unwatchAbort(signal, watcher);
        settle(value);
      };
    const callOff = start(settling(resolve), settling(reject));
    if (settled) return;
    // `start` may have run a handler that aborted.
    if (signal.aborted) watcher.aborted();
    else watchAbort(signal, watcher);
  });
}

/** The same values, but an abort also ends a wait for the next one, and tells the source to stop. */
export function untilAborted<T>(source: AsyncIterable<T>, signal: AbortSignal | undefined): AsyncIterable<T> {
  if (signal === undefined) return source;
  signal.throwIfAborted();
  const iterator = source[Symbol.asyncIterator]();
  const stop = async (): Promise<IteratorResult<T>> =>
    (await iterator.return?.()) ?? { done: true, value: undefined };
  const next = (): Promise<IteratorResult<T>> =>
    abortable<IteratorResult<T>>({ signal }, (resolve, reject) => {
      Promise.resolve(iterator.next()).then(resolve, reject);
      return () => undefined;
    }).catch((error: unknown) => {
      // Not awaited: a generator answers only after the value that it is stuck on.
      if (signal.aborted) stop().catch(() => undefined);
      throw error;
    });
  return { [Symbol.asyncIterator]: () => ({ next, return: stop }) };
}
