// A chat server with no list of rooms: it learns of each from sys.pub, when the first client attaches a sender.
import { dial, listen } from '@chanmesh/node';
import { Router } from '@chanmesh/router';

const server = new Router({ name: 'server' });
const { url } = await listen(server, 'ws://127.0.0.1:0');

server.subscribe(server.sys.pub, (id) => {
  const room = /^\/say\/([^/]+)$/.exec(id.value)?.[1];
  // The room goes on by itself: returning its promise would hold up the next announcement.
  if (room !== undefined) hostRoom(room).catch(console.error);
});

/** Numbers what is said, so that everyone hears it in one order. Ends when the last speaker has left. */
async function hostRoom(room: string): Promise<void> {
  console.log(`server: opened ${room}`);
  let count = 0;
  for await (const line of server.attachReceiver<string>(`/say/${room}`)) {
    server.publish(`/hear/${room}`, `#${++count} ${line}`);
  }
  console.log(`server: closed ${room}`);
}

interface Member {
  say(text: string): Promise<void>;
  hear(): Promise<void>;
  leave(): Promise<void>;
}

async function join(name: string, room: string): Promise<Member> {
  const router = new Router({ name });
  await dial(router, url);
  const ear = router.attachReceiver<string>(`/hear/${room}`);
  const mouth = router.attachSender<string>(`/say/${room}`);
  await router.settled();
  return {
    say: (text) => mouth.send(`${name}: ${text}`),
    hear: async () => console.log(`${name} hears in ${room}: ${await ear.recv()}`),
    leave: () => router.close(),
  };
}

const cook = await join('cook', 'kitchen');
const waiter = await join('waiter', 'kitchen');
const gardener = await join('gardener', 'garden');

await cook.say('soup is ready');
await waiter.hear();
await gardener.say('anyone here?');
await gardener.hear();

for (const member of [cook, waiter, gardener]) await member.leave();
await server.close();
