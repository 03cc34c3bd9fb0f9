import { ChanmeshError } from './errors.js';

export interface AbortWatcher {
  aborted(reason: unknown): void;
}

// One listener for each signal, however many waits share it: Node warns of a leak at the eleventh.
const watchersOf = new WeakMap<AbortSignal, Set<AbortWatcher>>();

function onAbort(this: AbortSignal): void {
  for (const watcher of watchersOf.get(this) ?? []) watcher.aborted(this.reason);
}

export function watchAbort(signal: AbortSignal, watcher: AbortWatcher): void {
  let watchers = watchersOf.get(signal);
  if (!watchers) watchersOf.set(signal, (watchers = new Set()));
  if (watchers.size === 0) signal.addEventListener('abort', onAbort);
  watchers.add(watcher);
}

export function unwatchAbort(signal: AbortSignal, watcher: AbortWatcher): void {
  const watchers = watchersOf.get(signal);
  if (watchers?.delete(watcher) && watchers.size === 0) signal.removeEventListener('abort', onAbort);
}

/** Bounds how long `close` may take. */
export interface CloseOptions {
  /** When it fires, draining stops, and what is left is counted in faults. */
  readonly signal?: AbortSignal;
}

/** Starts `close`, and calls `abort` if the signal fires before that is done, or has fired already. */
export function closeWithin(
  options: unknown,
  close: () => Promise<void>,
  abort: (error: ChanmeshError) => void,
): Promise<void> {
  // `close` may be given as a listener, and is then called with an event or a signal's name.
  const signal = (options as CloseOptions | null | undefined)?.signal;
  if (signal === undefined) return close();
  if (typeof signal?.addEventListener !== 'function')
    return Promise.reject(new ChanmeshError('ERR_INVALID_ARGUMENT', 'signal must be an AbortSignal.'));
  const watcher = {
    aborted: (cause: unknown): void =>
      abort(new ChanmeshError('ERR_CLOSED', 'Closing was cut short by its signal.', { cause })),
  };
  const closing = close();
  if (signal.aborted) watcher.aborted(signal.reason);
  else watchAbort(signal, watcher);
  return closing.finally(() => unwatchAbort(signal, watcher));
}
