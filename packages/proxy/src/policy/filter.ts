import type { Id, Kind, PathKind } from '@chanmesh/router';

/** Decides which ids may cross a link. It is asked about local, untranslated ids; throwing blocks the id. */
export interface Filter<K extends Kind = PathKind> {
  /** Whether to refuse messages that the peer sends on `id`. */
  blockInward?(id: Id<unknown, K>): boolean;
  /** Whether to keep messages on `id` from the peer. */
  blockOutward?(id: Id<unknown, K>): boolean;
}
