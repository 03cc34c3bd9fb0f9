import { pathId, type Router } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import { portOf } from '@chanmesh/router/extension';

export function requirePathIds(caller: string, router: Router): void {
  const { kind } = portOf(router).kind;
  if (kind === pathId.kind) return;
  throw new ChanmeshError(
    'ERR_ID_KIND',
    `${caller} needs a router with path ids, but this one has ${kind} ids.`,
  );
}
