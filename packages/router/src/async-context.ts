interface Resource {
  runInAsyncScope<T>(task: () => T): T;
}

interface Platform {
  process?: {
    getBuiltinModule?(
      name: 'node:async_hooks',
    ): { AsyncResource?: new (type: string) => Resource } | undefined;
  };
}

const AsyncResource = (globalThis as Platform).process?.getBuiltinModule?.('node:async_hooks')?.AsyncResource;
/** Made as the program loads, and so outside any request. */
const root = AsyncResource && new AsyncResource('chanmesh');
const fresh = (): Resource => new AsyncResource!('chanmesh');

/**
 * Runs `task` in no async context. What waited in a queue is delivered so, or `AsyncLocalStorage` would show it the
 * context of whichever message made room for it. Each task has a scope of its own, which `enterWith` may change.
 */
export function detached(task: () => void): void {
  if (root) root.runInAsyncScope(fresh).runInAsyncScope(task);
  else task();
}

/** A cheaper `detached`, whose tasks share one scope. It is for I/O, which sets no context of its own. */
export function outsideContext(task: () => void): void {
  if (root) root.runInAsyncScope(task);
  else task();
}
