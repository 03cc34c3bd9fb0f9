import { connect, createServer, type Socket } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { dial, listen } from '@chanmesh/node';
import type { ChanmeshError } from '@chanmesh/router';
import { faultsOf, firstFlaw, type Kind, startLoad } from './support/load.js';
import { startPlainHub } from './support/processes.js';
import {
  afterTest,
  codeOf,
  expectDelivery,
  newRouter,
  next,
  QUICKLY,
  relayTo,
  serve,
  TCP,
  WS,
} from './support/scene.js';

const KINDS: Kind[] = ['publish', 'send', 'jobs', 'call'];

async function clientsOf(...urls: string[][]) {
  const routers = urls.map(() => newRouter());
  const faults = routers.map(faultsOf);
  const links = await Promise.all(routers.map((router, index) => dial(router, urls[index]!)));
  return { from: routers[0]!, to: routers[1]!, faults, links };
}

/** One address with several behind it. It takes them in turn, and tries so many for each connection. */
async function balancer(urls: string[], mostTries = urls.length) {
  const sockets = new Set<Socket>();
  let turn = 0;
  const join = (near: Socket, tries: number) => {
    const far = connect(Number(new URL(urls[turn++ % urls.length]!).port), '127.0.0.1');
    const tryNext = () => (tries > 1 ? join(near, tries - 1) : near.destroy());
    sockets.add(far.once('error', tryNext));
    far.once('connect', () => {
      far.off('error', tryNext).on('error', () => near.destroy());
      near.on('close', () => far.destroy());
      near.pipe(far.setNoDelay()).pipe(near);
    });
  };
  const server = createServer({ noDelay: true }, (near) => {
    sockets.add(near.on('error', () => near.destroy()));
    join(near, mostTries);
  });
  const url = new URL(urls[0]!);
  url.port = String(await serve(server));
  const cut = () => sockets.forEach((socket) => socket.destroy());
  afterTest(cut);
  return { url: url.href, cut };
}

describe('two linked hubs restart in turn under load', () => {
  test.each([
    ['both URLs', TCP, 20],
    ['one URL with both behind it', WS, 6],
  ])(
    'clients that have %s lose nothing',
    async (has, where, restarts) => {
      const hubs = [await startPlainHub(where)];
      hubs.push(await startPlainHub(where, hubs[0]!.url));
      const [a, b] = hubs.map(({ url }) => url) as [string, string];
      const one = has === 'both URLs' ? undefined : [(await balancer([a, b])).url];
      const { from, to, faults } = await clientsOf(one ?? [a, b], one ?? [b, a]);
      const loads = await Promise.all(KINDS.map((kind) => startLoad(kind, from, to)));
      for (let round = 0; round < restarts; round++) {
        await Promise.all(loads.map((load) => load.flowing()));
        expect(await hubs[round % 2]!.stop('SIGTERM')).toBe(0);
        hubs[round % 2] = await (round % 2 ? startPlainHub(b, a) : startPlainHub(a));
      }
      for (const load of loads)
        expect([firstFlaw(load.got, await load.stop()), load.failures]).toEqual([undefined, []]);
      await Promise.all([from.close(), to.close()]);
      expect(faults.flat()).toEqual([]);
    },
    180_000,
  );
});

describe('a client of a hub that closes while nothing flows moves', () => {
  type Route = (closing: string, other: string) => Promise<{ urls: string[]; token?: () => Promise<string> }>;

  const slowToken: Route = (...urls) => {
    let asked = 0;
    return Promise.resolve({ urls, token: () => setTimeout(asked++ === 1 ? 1500 : 0, 'token') });
  };
  const frozenHub: Route = async (closing, other) => {
    const mute = createServer((socket) => afterTest(() => socket.destroy()));
    return { urls: [closing, `tcp://127.0.0.1:${await serve(mute)}`, other] };
  };
  const unluckyBalancer: Route = async (closing, other) => ({
    urls: [(await balancer([...Array<string>(9).fill(closing), other], 1)).url],
  });

  test.each([
    ['although its token is slow to come', slowToken],
    ['past a hub that does not answer', frozenHub],
    ['although a balancer offers the closing hub eight times more', unluckyBalancer],
  ])('%s', async (_, route) => {
    const [closing, other, client] = [newRouter(), newRouter({ name: 'other' }), newRouter()];
    const open = { authenticate: () => true };
    const [a, b] = await Promise.all([listen(closing, TCP, open), listen(other, TCP, open)]);
    await dial(other, a.url, { reconnect: false });
    const [receiver, faults] = [client.attachReceiver('/x'), faultsOf(client)];
    const { urls, token } = await route(a.url, b.url);
    const link = await dial(client, urls, { token });
    await closing.close();
    other.publish('/x', 1);
    expect([link.peer.name, await receiver.recv(), faults]).toEqual(['other', 1, []]);
  });
});

describe('the only hub', () => {
  test.each([TCP, WS])('restarts in good order over %s, and no publish is lost', async (where) => {
    let hub = await startPlainHub(where);
    const { from, to, faults } = await clientsOf([hub.url], [hub.url]);
    const [there, back] = [await startLoad('publish', from, to), await startLoad('send', to, from)];
    for (let round = 0; round < 3; round++) {
      await Promise.all([there.flowing(), back.flowing()]);
      expect(await hub.stop('SIGTERM')).toBe(0);
      hub = await startPlainHub(hub.url);
    }
    for (const load of [there, back]) expect(firstFlaw(load.got, await load.stop())).toBeUndefined();
    expect(faults.flat()).toEqual([]);
  });

  test('restarts while a channel goes on to another receiver, and the one that was away is told how many it missed', async () => {
    const hub = await startPlainHub(TCP);
    const { from, to, faults } = await clientsOf([hub.url], [hub.url]);
    from.subscribe('/send', () => undefined);
    const load = await startLoad('send', from, to);
    await load.flowing();
    await hub.stop('SIGTERM');
    await startPlainHub(hub.url);
    await load.flowing();
    const count = (await load.stop()) - load.got.length;
    expect(count).toBeGreaterThan(0);
    expect(faults[1]).toMatchObject([{ code: 'ERR_MESSAGES_LOST', id: '/send', count }]);
  });

  test.each<Kind>(['publish', 'send'])('is killed under %s, and the faults cover the loss', async (kind) => {
    const hub = await startPlainHub(TCP);
    const { from, to, faults } = await clientsOf([hub.url], [hub.url]);
    const load = await startLoad(kind, from, to);
    await load.flowing();
    await hub.stop('SIGKILL');
    await startPlainHub(hub.url);
    await load.flowing();
    const missing = (await load.stop()) - load.got.length;
    await from.settled();
    const covered = (own: ChanmeshError[]) => own.reduce((sum, { count }) => sum + (count ?? Infinity), 0);
    for (const own of faults) expect(covered(own)).toBeGreaterThanOrEqual(Math.max(missing, 1));
  });

  test('stays away, and what is published meanwhile is counted when the client closes', async () => {
    const hub = await startPlainHub(TCP);
    const [router, subscriber] = [newRouter(), newRouter()];
    const faults = faultsOf(router);
    subscriber.subscribe('/x', () => undefined);
    await dial(subscriber, hub.url);
    await dial(router, hub.url, { resumeTimeout: 50 });
    await Promise.all([next(router, router.sys.disconnect), hub.stop('SIGKILL')]);
    for (let n = 0; n < 7; n++) router.publish('/x', n);
    await router.close();
    expect(faults).toMatchObject([{ code: 'ERR_MESSAGES_LOST', id: '/x', count: 7 }]);
  });

  const PAUSED = { reconnect: { minDelay: 600_000, maxDelay: 600_000 } };

  test('is back before a closing publisher would have redialled, and gets what that has kept', async () => {
    const [first, second, from] = [newRouter(), newRouter(), newRouter()];
    const { url } = await listen(first, TCP);
    first.subscribe('/x', () => undefined);
    await dial(from, url, PAUSED);
    await Promise.all([first.close(), next(from, from.sys.disconnect)]);
    from.publish('/x', 1);
    const receiver = second.attachReceiver('/x');
    await listen(second, url);
    await from.close();
    expect(await receiver.recv()).toBe(1);
  });

  test.each([
    ['/x', [{ code: 'ERR_LINK_LOST', id: '/x' }]],
    ['/unwanted', []],
  ])(
    'publishes on %s before its subscriber is back, which is told if it has missed that',
    async (id, told) => {
      const [first, second, to] = [newRouter(), newRouter(), newRouter()];
      const { url } = await listen(first, TCP);
      const [receiver, faults] = [to.attachReceiver('/x'), faultsOf(to)];
      const relay = await relayTo(url);
      await dial(to, relay.url, QUICKLY);
      relay.refusing = true;
      await first.close();
      await listen(second, url);
      second.publish(id, 'early');
      relay.refusing = false;
      await next(to, to.sys.ready);
      second.publish('/x', 'late');
      expect(await receiver.recv()).toBe('late');
      expect(faults).toMatchObject(told);
    },
  );

  test('restarts while a subscriber is cut off, and each end is told, by the name of its link', async () => {
    const [first, second, from, to] = [newRouter(), newRouter(), newRouter(), newRouter()];
    const { url } = await listen(first, TCP);
    const faults = [first, from, to].map(faultsOf);
    const relay = await relayTo(url);
    await Promise.all([dial(from, url, QUICKLY), dial(to, relay.url, { ...QUICKLY, name: 'uplink' })]);
    const arrived = next(to, '/x');
    to.subscribe('/x', () => undefined);
    await to.settled();
    from.publish('/x', 0);
    await Promise.all([arrived, from.settled()]);
    relay.refusing = true;
    relay.cut();
    await next(first, first.sys.connError);
    await first.close();
    from.publish('/x', 1);
    await Promise.all([listen(second, url), next(from, from.sys.ready)]);
    relay.refusing = false;
    await next(to, to.sys.ready);
    expect(faults.slice(1)).toMatchObject([
      [{ code: 'ERR_MESSAGES_LOST' }],
      [{ code: 'ERR_LINK_LOST', message: expect.stringContaining('(link "uplink")') }],
    ]);
  });

  test('restarts again before a subscriber is back, and the publisher is told both times', async () => {
    const [first, second, third, from, to] = [
      newRouter(),
      newRouter(),
      newRouter(),
      newRouter(),
      newRouter(),
    ];
    const faults = faultsOf(from);
    const { url } = await listen(first, TCP);
    to.subscribe('/x', () => undefined);
    await Promise.all([dial(from, url, QUICKLY), dial(to, url, PAUSED)]);
    await first.close();
    for (const [hub, count] of [
      [second, 3],
      [third, 4],
    ] as const) {
      await Promise.all([listen(hub, url), next(from, from.sys.ready)]);
      for (let n = 0; n < count; n++) from.publish('/x', n);
      await from.settled();
      await hub.close();
    }
    await from.close();
    expect(faults.reduce((sum, { count = 0 }) => sum + count, 0)).toBe(7);
  });

  test('comes back without one subscriber, and after resumeTimeout the publisher is told', async () => {
    const options = { resumeTimeout: 300 };
    const [first, second, from, to] = [newRouter(), newRouter(), newRouter(), newRouter()];
    const { url } = await listen(first, TCP, options);
    to.subscribe('/x', () => undefined);
    const [, link] = await Promise.all([dial(from, url), dial(to, url)]);
    await first.close();
    await link.close();
    const told = next(from, from.sys.fault);
    for (let n = 0; n < 7; n++) from.publish('/x', n);
    await listen(second, url, options);
    expect((await told).error).toMatchObject({ code: 'ERR_MESSAGES_LOST', id: '/x', count: 7 });
  });
});

test('a client that is cut and reaches another hub behind the same URL stalls no channel', async () => {
  const [a, b, steady, roamer] = [newRouter(), newRouter(), newRouter(), newRouter()];
  const patient = { resumeTimeout: 600_000 };
  const urls = [(await listen(a, TCP, patient)).url, (await listen(b, TCP, patient)).url];
  await dial(b, urls[0]!);
  const front = await balancer(urls);
  roamer.subscribe('/x', () => undefined);
  const last = next(steady, '/x', (n) => n === 49_999);
  await Promise.all([dial(roamer, front.url), dial(steady, urls[1]!)]);
  const sender = b.attachSender('/x');
  await b.settled();
  front.cut();
  for (let n = 0; n < 50_000; n++) await sender.send(n);
  expect(await last).toBe(49_999);
  await Promise.all([a, b].map((hub) => hub.close({ signal: AbortSignal.abort() }).catch(() => undefined)));
});

describe('dial with wait', () => {
  async function freeUrl(where: string) {
    const listener = await listen(newRouter(), where);
    await listener.close();
    return listener.url;
  }

  test.each([TCP, WS])('links over %s once the hub is there', async (where) => {
    const [hub, client, url] = [newRouter(), newRouter(), await freeUrl(where)];
    const linked = dial(client, url, { wait: true });
    await next(client, client.sys.connError);
    await listen(hub, url);
    await linked;
    await expectDelivery(client, hub);
  });

  test('ends with its signal, with its router, and with a refusal', async () => {
    const [client, url] = [newRouter(), await freeUrl(TCP)];
    const stop = new AbortController();
    const aborted = dial(client, url, { wait: true, signal: stop.signal });
    const closed = dial(client, url, { wait: true });
    await next(client, client.sys.connError, (event) => codeOf(event) === 'ERR_CONNECTION_REFUSED');
    stop.abort(new Error('enough'));
    await expect(aborted).rejects.toThrow('enough');
    await Promise.all([client.close(), expect(closed).rejects.toMatchObject({ code: 'ERR_CLOSED' })]);
    await listen(newRouter(), url, { token: 'right' });
    await expect(dial(newRouter(), url, { wait: true, token: 'wrong' })).rejects.toMatchObject({
      code: 'ERR_AUTH',
    });
  });
});
