// Uses each library that is bundled with chanmesh, and the project's own RxJS.
import { compression } from '@chanmesh/link';
import { dial, listen } from '@chanmesh/node';
import { globFilter } from '@chanmesh/proxy';
import { ChanmeshError, Router } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import { firstValueFrom, map, Observable, of } from 'rxjs';

function check(what, holds) {
  if (!holds) throw new Error(`It is not so that ${what}.`);
}

export async function job() {
  const [hub, client] = [new Router(), new Router()];
  const options = { codec: 'cbor', transforms: [compression({ threshold: 0 })] };
  const filter = globFilter({ inward: { deny: ['/private/@(a|b)'] } });
  const { url } = await listen(hub, 'ws://127.0.0.1:0', { ...options, filter });
  await dial(client, url, options);

  const observed = hub.observe('/**');
  check("the Observable is the project's", observed instanceof Observable);
  const first = firstValueFrom(observed.pipe(map(({ when }) => when.getTime())));
  serve(hub, '/double', (number) => 2 * number);
  await hub.settled();
  client.publish('/private/a', { when: new Date(1) });
  await client.attachSender('/times').sendAll(of({ when: new Date(2) }));
  check('the filter lets only the second message by', (await first) === 2);
  check('a call is answered', (await call(client, '/double', 21)) === 42);
  const error = await call(client, '/nobody', 0).catch((thrown) => thrown);
  check("an error of rpc is the router's class", error instanceof ChanmeshError);

  await Promise.all([client.close(), hub.close()]);
  return 'done';
}
