import { once } from 'node:events';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { dial, fromDuplex, listen } from '../src/index.js';
import {
  codeOf,
  expectDelivery,
  newRouter,
  next,
  QUICKLY,
  relayTo,
  startChild,
  startHub,
  TCP,
  WS,
} from './support/scene.js';

type Router = ReturnType<typeof newRouter>;

/** Sends numbers from one router to another, and resolves with how many arrived in order before the end. */
async function stream(from: Router, to: Router, id: string, count: number, midway?: () => unknown) {
  const receiver = to.attachReceiver<{ n: number }>(id);
  const sender = from.attachSender(id);
  const send = async () => {
    for (let n = 0; n < count; n++) {
      if (n === count / 2) await midway?.();
      await sender.send({ n, padding: 'sixteen letters.' });
    }
    await sender.close();
  };
  const receive = async () => {
    let expected = 0;
    for await (const { n } of receiver)
      if (n !== expected++) throw new Error(`Got ${n} for ${expected - 1}.`);
    return expected;
  };
  return (await Promise.all([receive(), send()]))[0];
}

test.each([TCP, WS])(
  '100 cuts during 100,000 messages each way deliver all, once, in order (%s)',
  async (where) => {
    const [hub, client] = [newRouter(), newRouter()];
    const listener = await listen(hub, where);
    const relay = await relayTo(listener.url);
    let seed = 7;
    const below = (bound: number) => (seed = (seed * 48271) % 0x7fffffff) % bound;
    await dial(client, relay.url, QUICKLY);
    relay.pieceSize = () => 1 + below(2 ** below(16));
    // Some of the cuts fall within a handshake.
    relay.lifetime = () => (relay.cuts < 100 ? 1 + below(below(5) ? 40_000 : 1000) : Infinity);
    relay.cut();
    let links = 0;
    client.subscribe(client.sys.ready, () => void links++);
    const counts = await Promise.all([
      stream(hub, client, '/down', 100_000),
      stream(client, hub, '/up', 100_000),
    ]);
    expect([counts, relay.cuts, links]).toEqual([[100_000, 100_000], 100, 0]);
  },
);

test('a connection that goes silent under load is noticed at both ends, and the link resumes, twice', async () => {
  const [hub, client] = [newRouter(), newRouter()];
  const relay = await relayTo((await listen(hub, TCP, { heartbeat: 50 })).url);
  await dial(client, relay.url, { ...QUICKLY, heartbeat: 50 });
  for (const id of ['/first', '/second']) {
    const noticed = [hub, client].map((router) => next(router, router.sys.connError, ({ peer }) => peer));
    const stall = () => {
      relay.refusing = true;
      relay.stall();
      void Promise.all(noticed).then(() => (relay.refusing = false));
    };
    expect(await stream(client, hub, id, 50_000, stall)).toBe(50_000);
    for (const event of noticed) expect((await event).error?.message).toMatch(/silent/);
  }
});

test('a link resumes while the listener still trusts the old connection', async () => {
  const [hub, client] = [newRouter(), newRouter()];
  const listener = await listen(hub, TCP, { heartbeat: 0 });
  const relay = await relayTo(listener.url);
  await dial(client, relay.url, { ...QUICKLY, heartbeat: 30 });
  expect(await stream(hub, client, '/n', 20_000, () => relay.stall())).toBe(20_000);
  expect(listener.links).toHaveLength(1);
});

test('a live link moves to another transport, and outlives the listener it came through', async () => {
  const [hub, client] = [newRouter(), newRouter()];
  const [first, second] = [await listen(hub, WS), await listen(hub, TCP)];
  const proxy = await dial(client, first.url, { reconnect: false });
  const move = async () => {
    await proxy.attach(fromDuplex(connect(Number(new URL(second.url).port), '127.0.0.1')));
    await client.settled();
    await first.close();
  };
  expect(await stream(client, hub, '/n', 20_000, move)).toBe(20_000);
  expect([proxy.state, second.links.length]).toEqual(['open', 1]);
});

test('after resumeTimeout the loss is reported and a fresh link forms', async () => {
  const [hub, client] = [newRouter(), newRouter()];
  const relay = await relayTo((await listen(hub, TCP, { resumeTimeout: 50 })).url);
  const proxy = await dial(client, relay.url, QUICKLY);
  const receiver = client.attachReceiver('/n');
  await hub.attachSender('/n').send(1);
  await receiver.recv();
  const lost = [hub, client].map((router) => next(router, router.sys.disconnect));
  relay.refusing = true;
  relay.cut();
  expect((await Promise.all(lost)).map(codeOf)).toEqual(['ERR_LINK_LOST', 'ERR_LINK_LOST']);
  await expect(receiver.recv()).rejects.toMatchObject({ code: 'ERR_LINK_LOST' });
  expect(proxy.state).toBe('interrupted');
  relay.refusing = false;
  await next(client, client.sys.ready);
  await expectDelivery(hub, client);
});

test('a killed and restarted hub refuses to resume, a new link forms, and receivers bind again', async () => {
  const client = newRouter();
  const hub = await startHub(TCP);
  const proxy = await dial(client, hub.url, QUICKLY);
  const { router } = proxy.peer;
  const pongs = client.attachReceiver('/pong', { keepOpen: true });
  const [lost, ready] = [next(client, client.sys.disconnect), next(client, client.sys.ready)];
  await hub.kill();
  await startHub(hub.url);
  expect((await lost).error).toMatchObject({
    code: 'ERR_RESUME_REFUSED',
    message: expect.stringContaining('restarted'),
  });
  await ready;
  await client.attachSender('/ping').send('again');
  expect(await pongs.recv()).toBe('again');
  expect(proxy.peer.router).not.toBe(router);
});

test('when a hub is killed, its clients move to the next URL without waiting for resumeTimeout', async () => {
  const client = newRouter();
  const [first, second] = [await startHub(TCP), await listen(newRouter({ name: 'second' }), WS)];
  const proxy = await dial(client, [first.url, second.url], QUICKLY);
  await Promise.all([next(client, client.sys.ready), first.kill()]);
  expect(proxy.peer.name).toBe('second');
}, 10_000);

test('a hub that closes in good order gets its clients back, but not one that it dismissed', async () => {
  const [hub, kept, dismissed] = [newRouter(), newRouter(), newRouter()];
  const listener = await listen(hub, TCP);
  const gone = await dial(dismissed, listener.url, QUICKLY);
  await listener.links[0]!.close();
  expect(await gone.closed).toBeUndefined();
  await dial(kept, listener.url, QUICKLY);
  await listener.close();
  const reborn = newRouter();
  await Promise.all([next(kept, kept.sys.ready), listen(reborn, listener.url)]);
  await expectDelivery(kept, reborn);
});

test('closing a listener delivers what was accepted', async () => {
  const [hub, client] = [newRouter(), newRouter()];
  const listener = await listen(hub, TCP);
  const got: unknown[] = [];
  client.subscribe('/n', (value) => void got.push(value));
  const proxy = await dial(client, listener.url, { reconnect: false });
  await client.settled();
  const sender = hub.attachSender('/n');
  for (let n = 0; n < 5000; n++) await sender.send(n);
  await listener.close();
  expect([await proxy.closed, got.length]).toEqual([undefined, 5000]);
});

describe.each(['tcp', 'ws'])('over %s', (scheme) => {
  test.each([
    ['dialling', 'ERR_CLOSED'],
    ['connected', 'closed'],
    ['backing off', 'closed'],
    ['redialling', 'closed'],
  ])(
    'a process that closes while %s exits by itself',
    async (moment, printed) => {
      const child = startChild('closer.js', moment, scheme);
      const [[code], output] = await Promise.all([once(child, 'exit'), text(child.stdout)]);
      expect([code, output.trim()]).toEqual([0, printed]);
    },
    10_000,
  );
});
