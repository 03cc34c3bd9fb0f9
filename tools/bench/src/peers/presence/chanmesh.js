import { dial, listen } from '@chanmesh/node';
import { hold, watch } from '@chanmesh/state';
import { strictRouter } from '../strict-router.js';

export async function startHub({ scheme }) {
  return (await listen(strictRouter(), `${scheme}://127.0.0.1:0`)).url;
}

export async function connectMember(url, onMember) {
  const router = strictRouter();
  await dial(router, url);
  let members;
  return {
    join(me) {
      hold(router, `/rooms/lobby/members/${me.name}`, me);
      members = watch(router, '/rooms/lobby/members/*');
      void (async () => {
        for await (const { value } of members) onMember(value);
      })();
      return members.ready;
    },
    list: () => members.entries().map(({ value }) => value),
  };
}
