import type { Id, Kind, Router } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import { isSystemId, portOf, restamp, toId } from '@chanmesh/router/extension';

/** The id that `address` stands for, as this router's own. */
export function stateId<K extends Kind>(router: Router<K>, address: unknown): Id {
  const { kind } = portOf(router);
  if (isSystemId(address)) {
    const id = address.toString();
    throw new ChanmeshError('ERR_INVALID_ID', `Nothing is held on ${id}. Use an id of your own.`, { id });
  }
  const id = toId(kind, address);
  return id.member === 'local' ? id : restamp(id, id, 'local');
}
