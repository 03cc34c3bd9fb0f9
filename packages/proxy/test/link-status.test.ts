import { Router } from '@chanmesh/router';
import { connect, linksOf, meshNameOf, mount } from '../src/index.js';

test('linksOf gives the peer, the mount and the messages that crossed', async () => {
  const [a, b] = [new Router({ name: 'a' }), new Router({ name: 'b' })];
  expect(linksOf(a)).toEqual([]);
  await connect(a, b, { translator: mount('/b') });
  const receivers = [a.attachReceiver('/b/x'), a.attachReceiver('/b/*')];
  await a.settled();
  const sender = b.attachSender('/x');
  await sender.sendAll([1, 2, 3]);
  await sender.close();

  expect(receivers.map((receiver) => receiver.tryRecv())).not.toContain(undefined);
  const peer = { router: meshNameOf(b), name: 'b' };
  expect(linksOf(a)).toMatchObject([
    { peer, state: 'open', mount: '/b', messagesSent: 0, messagesReceived: 3 },
  ]);
  expect(linksOf(b)).toMatchObject([
    { peer: { router: meshNameOf(a) }, messagesSent: 3, messagesReceived: 0 },
  ]);
  expect(linksOf(b)[0]).not.toHaveProperty('mount');
  await Promise.all([a.close(), b.close()]);
});

test('a link keeps its number, and a later one does not get it', async () => {
  const [a, b] = [new Router(), new Router()];
  const [first] = await connect(a, b);
  await connect(a, b);
  await first.close();
  await connect(a, b);
  expect(linksOf(a).map((link) => link.number)).toEqual([2, 3]);
  await Promise.all([a.close(), b.close()]);
  expect(linksOf(a)).toEqual([]);
});
