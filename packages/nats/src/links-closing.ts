import { linksOf } from '@chanmesh/proxy';
import type { Kind, Router } from '@chanmesh/router';
import type { Clock } from '@chanmesh/router/base';

/** Milliseconds. A link tells nobody that it has begun to close. */
const LOOK_EVERY = 10;

/** For a router that is closing: resolves once its clients have had their time to move, so that no link is open. */
export async function linksClosing(router: Router<Kind>, clock: Clock): Promise<void> {
  while (linksOf(router).some(({ state }) => state === 'open'))
    await new Promise<void>((resolve) => clock.after(LOOK_EVERY, resolve));
}
