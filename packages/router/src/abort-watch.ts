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
