export interface AbortOptions {
  readonly signal?: AbortSignal;
}

/**
 * A promise for something that waits. `start` returns the function that calls the wait off;
 * it runs if `signal` aborts before the promise is settled, which then rejects with the signal's reason.
 */
export function abortable<T>(
  signal: AbortSignal | undefined,
  start: (resolve: (value: T) => void, reject: (error: unknown) => void) => () => void,
): Promise<T> {
  if (signal === undefined) return new Promise(start);
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    let settled = false;
    const abort = (): void => {
      callOff();
      reject(signal.reason);
    };
    const settling =
      <V>(settle: (value: V) => void) =>
      (value: V): void => {
        settled = true;
        signal.removeEventListener('abort', abort);
        settle(value);
      };
    const callOff = start(settling(resolve), settling(reject));
    if (!settled) signal.addEventListener('abort', abort, { once: true });
  });
}
