import type { AbortOptions, Id, Kind, PathKind, Router } from '@chanmesh/router';
import { ChanmeshError, checkKeys } from '@chanmesh/router/base';
import { restamp } from '@chanmesh/router/extension';
import { ROLES } from './listing/listings.js';
import { listingsOf } from './mesh.js';
import { onAbort } from './remote/on-abort.js';

const MAX_LISTED = 1_000_000;

/** An id or pattern that something in the mesh is attached to. */
export interface ListedId<K extends Kind = PathKind> {
  /** As this router names it. */
  readonly id: Id<unknown, K>;
  /** What is attached. A `'holder'` is one of `hold`. Neither `publish` nor a call attaches anything. */
  readonly role: 'receiver' | 'server' | 'sender' | 'holder';
}

const latest = new WeakMap<object, Promise<unknown>>();

/**
 * Asks every router in reach, this one included, what it has attached, and gives what the filters on the way allow.
 * Each id comes once for each role, sorted by role and then by its text. A router that is silent is left out.
 * Rejects with `ERR_LIMIT` past 1,000,000.
 */
export async function listIds<K extends Kind>(
  router: Router<K>,
  options: AbortOptions = {},
): Promise<ListedId<K>[]> {
  checkKeys('the options of listIds', options, ['signal']);
  const { signal } = options;
  signal?.throwIfAborted();
  const listings = listingsOf(router);
  const found = new Map(ROLES.map((role) => [role, new Map<string, Id>()]));
  let count = 0;
  const list = (): Promise<void> =>
    listings.list((role, ids) => {
      const byText = found.get(role)!;
      for (const id of ids)
        if (!byText.has(id.toString()) && ++count <= MAX_LISTED) byText.set(id.toString(), id);
    });
  // One at a time, as a peer takes only so many.
  const listed = (latest.get(router) ?? Promise.resolve()).then(list);
  latest.set(router, listed);
  await new Promise<void>(
    (resolve, reject) => void listed.then(onAbort(signal, () => reject(signal!.reason))).then(resolve),
  );
  if (count > MAX_LISTED)
    throw new ChanmeshError('ERR_LIMIT', `The mesh has more than ${MAX_LISTED} ids to list.`);
  return [...found].flatMap(([role, byText]) =>
    [...byText.keys()].sort().map((text) => ({
      id: restamp(byText.get(text)!, {}, byText.get(text)!.member) as Id<unknown, K>,
      role,
    })),
  );
}
