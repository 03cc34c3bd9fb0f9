import type { Id, Kind, PathKind } from '@chanmesh/router';

/** Renames ids as they cross a link. `undefined` means that the id does not cross; so does throwing. */
export interface Translator<K extends Kind = PathKind> {
  /** The local name for the peer's `id`. */
  translateInward(id: Id<unknown, K>): Id<unknown, K> | K['value'] | undefined;
  /** The peer's name for the local `id`. */
  translateOutward(id: Id<unknown, K>): Id<unknown, K> | K['value'] | undefined;
}
