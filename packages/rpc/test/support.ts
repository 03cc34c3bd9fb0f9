export { newRouter, takeFaults } from '../../../tools/test-support/routers.js';

export function deferred<T = void>() {
  let resolve!: (value: T) => void;
  const promise = new Promise<T>((done) => (resolve = done));
  return { promise, resolve };
}

export const never = () => new Promise<never>(() => undefined);
export const turn = () => new Promise(setImmediate);
export const range = (count: number) => Array.from({ length: count }, (_, index) => index);

export const aborted = (signal: AbortSignal) =>
  new Promise<unknown>((resolve) => {
    if (signal.aborted) resolve(signal.reason);
    signal.addEventListener('abort', () => resolve(signal.reason));
  });

export async function* each<T>(values: Iterable<T>) {
  yield* values;
}

export async function collect<T>(values: AsyncIterable<T>) {
  const all: T[] = [];
  for await (const value of values) all.push(value);
  return all;
}

/** Counts for ever, and shows how far it has been pulled and whether it has been closed. */
export function counter() {
  const closed = deferred();
  const source = {
    pulled: 0,
    closed: closed.promise,
    [Symbol.asyncIterator]: (): AsyncIterator<number> => ({
      next: async () => ({ done: false, value: source.pulled++ }),
      return: async () => (closed.resolve(), { done: true, value: undefined }),
    }),
  };
  return source;
}

export const first = async <T>(values: AsyncIterable<T>) =>
  (await values[Symbol.asyncIterator]().next()).value as T;
