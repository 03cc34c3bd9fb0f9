export interface AbortOptions {
  readonly signal?: AbortSignal;
}

/**
 * A promise for something that waits. `start` returns the function that calls the wait off;
 * it runs if `signal` aborts before the promise is settled, which then rejects with the signal's reason.
 * If that function returns `false` it is too late, and the wait takes its course.
 */
export function abortable<T>(
  signal: AbortSignal | undefined,
  start: (resolve: (value: T) => void, reject: (error: unknown) => void) => () => unknown,
): Promise<T> {
  if (signal === undefined) return new Promise(start);
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    let settled = false;
    const abort = (): void => {
      if (callOff() !== false) reject(signal.reason);
    };
    const settling =
      <V>(settle: (value: V) => void) =>
      (value: V): void => {
        settled = true;
        signal.removeEventListener('abort', abort);
        settle(value);
      };
    const callOff = start(settling(resolve), settling(reject));
    if (settled) return;
    // `start` may have run a handler that aborted.
    if (signal.aborted) abort();
    else signal.addEventListener('abort', abort, { once: true });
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
    abortable<IteratorResult<T>>(signal, (resolve, reject) => {
      Promise.resolve(iterator.next()).then(resolve, reject);
      return () => undefined;
    }).catch((error: unknown) => {
      // Not awaited: a generator answers only after the value that it is stuck on.
      if (signal.aborted) stop().catch(() => undefined);
      throw error;
    });
  return { [Symbol.asyncIterator]: () => ({ next, return: stop }) };
}
