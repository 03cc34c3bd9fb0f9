import { stateOf } from '@chanmesh/proxy/extension';
import type { AbortOptions, Address, Id, Kind, PathKind, Router } from '@chanmesh/router';
import { unwatchAbort, watchAbort } from '@chanmesh/router/base';
import { portOf } from '@chanmesh/router/extension';
import type { Change, Entry } from './entry.js';
import { signalIn } from './options.js';
import { stateId } from './state-id.js';
import { View } from './view.js';

/**
 * A live picture of the entries that match an id. Each `for await` over it gives a `'set'` for every present entry and
 * then the changes, until the watcher closes. A loop that is slow skips to the latest values. Leaving one closes nothing.
 */
export interface Watcher<T = unknown, K extends Kind = PathKind>
  extends AsyncIterable<Change<T, K>>, Disposable {
  /** What it watches. */
  readonly id: Id<T, K>;
  /** Resolves once it has what was held when it began, or has closed. Never rejects. */
  readonly ready: Promise<void>;
  /** How many entries there are. */
  readonly size: number;
  /** Whether it, or its router, has closed. It then has no entries. */
  readonly closed: boolean;
  /** One for each holder, in the order in which they came. */
  entries(): Entry<T, K>[];
  /** Stops watching, and ends every loop. It may be called twice. */
  close(): void;
}

/**
 * Watches what is held on an id or pattern, here and anywhere in the mesh, until the result is closed, `signal` fires or
 * the router closes. A value from another router that fails the id's `schema` raises a fault, and its entry is not shown.
 */
export function watch<T = unknown, K extends Kind = PathKind>(
  router: Router<K>,
  id: Address<T, NoInfer<K>>,
  options: AbortOptions = {},
): Watcher<T, K> {
  const signal = signalIn('watch', options);
  const own = stateId(router, id);
  const state = stateOf(router);
  let onClosed!: () => void;
  const closed = new Promise<void>((resolve) => (onClosed = resolve));
  const close = (): void => view.ended();
  const aborter = { aborted: close };
  const view: View<T, K> = new View(own, portOf(router), () => {
    if (signal) unwatchAbort(signal, aborter);
    state.unwatch(view);
    onClosed();
  });
  if (signal) watchAbort(signal, aborter);
  return {
    id: own as Id<T, K>,
    ready: Promise.race([state.watch(view).then(() => view.checked()), closed]),
    get size() {
      return view.size;
    },
    get closed() {
      return view.closed;
    },
    entries: () => view.entries(),
    close,
    [Symbol.dispose]: close,
    [Symbol.asyncIterator]: () => view.changes(),
  };
}
