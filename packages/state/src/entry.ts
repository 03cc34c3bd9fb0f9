import type { Id, Kind, PathKind } from '@chanmesh/router';

/** What one holder holds. */
export interface Entry<T = unknown, K extends Kind = PathKind> {
  /** The holder's `key`. It tells two holders on one id apart, and stays the same for as long as the holder is open. */
  readonly key: string;
  /** Where it is held, as this router names it. Its `from` says by whom, unless the holder is in this router. */
  readonly id: Id<T, K>;
  /** The latest value. */
  readonly value: T;
}

/** News of one entry. */
export interface Change<T = unknown, K extends Kind = PathKind> extends Entry<T, K> {
  /** `'set'` for an entry that is new or has a new value. `'delete'` for one that has gone, with its last value. */
  readonly type: 'set' | 'delete';
}
