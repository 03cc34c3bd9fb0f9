import { globFilter, mount } from '@chanmesh/proxy';
import { pathId, type Router } from '@chanmesh/router';
import { z } from 'zod';
import { Addresses } from '../../src/wire/addresses.js';
import { Batch } from '../../src/wire/batch.js';
import { batchOf, RawPeer } from './raw-peer.js';
import {
  allFaults,
  collect,
  faultsOf,
  fullMesh,
  Inbox,
  link,
  linkAll,
  many,
  range,
  readAll,
  router,
  sendAndClose,
  settle,
  sum,
} from './scene.js';

async function star(count: number, forHub = {}) {
  const hub = router('hub');
  const clients = many(count);
  const links = await Promise.all(clients.map((client) => link(hub, client, forHub)));
  return { hub, clients: clients as [Router, Router, Router, ...Router[]], links };
}

const turn = () => new Promise(setImmediate);

/** Publishes without heeding `false`, and lets the links work now and then. */
async function pour(from: Router, id: string, count: number, value: (n: number) => unknown = (n) => n) {
  for (const n of range(count)) {
    from.publish(id, value(n));
    if (n % 1000 === 999) await turn();
  }
}

describe('order across ids', () => {
  afterEach(() => jest.useRealTimers());

  test('a message on a new id is not overtaken by one on an id in use', async () => {
    const [publisher, subscriber] = (await star(2)).clients;
    const got = collect(subscriber, '/orders/**');
    await settle();
    for (const n of range(300)) {
      publisher.publish(`/orders/${n}/created`, 2 * n);
      publisher.publish('/orders/count', 2 * n + 1);
      if (n % 10 === 0) await turn();
    }
    expect(await got.until(600)).toEqual(range(600));
  });

  test('nor is one on an id that has been idle', async () => {
    jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick', 'queueMicrotask'] });
    const [publisher, subscriber] = (await star(2)).clients;
    const got = collect(subscriber, '/*');
    await settle();
    for (const n of range(8)) {
      publisher.publish('/rare', 24 * n);
      for (const tick of range(23)) {
        publisher.publish('/busy', 24 * n + tick + 1);
        await got.until(24 * n + tick + 2);
        await jest.advanceTimersByTimeAsync(100);
      }
    }
    expect(got.values).toEqual(range(192));
  });

  test('holds through a mount, a filter and a full mesh', async () => {
    const hubs = many(4);
    await linkAll(hubs, fullMesh(4));
    const [publisher, subscriber] = [router('publisher'), router('subscriber')];
    await link(hubs[0]!, publisher, {
      translator: mount('/shop'),
      filter: globFilter({ inward: { deny: ['/shop/secret/**'] } }),
    });
    await link(hubs[3]!, subscriber);
    const got = collect(subscriber, '/shop/**');
    await settle();
    for (const n of range(3000)) {
      publisher.publish(`/orders/${n % 3 ? n : 0}`, n);
      publisher.publish(`/secret/${n}`, 'secret');
    }
    await settle();
    expect(got.values).toEqual(range(3000));
  });
});

describe('cost follows messages and subscriptions', () => {
  test('new ids make no stream, no route and no control message of their own', async () => {
    const { hub, clients } = await star(2);
    const got = collect(clients[1], '/orders/*');
    await settle();
    const control = () => sum([hub, ...clients].map((each) => each.stats().controlSent));
    const before = control();
    for (const n of range(10_000)) clients[0].publish(`/orders/${n}`, n);
    expect(await got.until(10_000)).toEqual(range(10_000));
    expect(hub.stats()).toMatchObject({ streams: 0, routes: 0 });
    expect(control() - before).toBeLessThan(200);
  });

  test('in a room of 1,000 where everyone speaks, control traffic grows with the clients, not with their pairs', async () => {
    const { hub, clients } = await star(1000);
    let heard = 0;
    for (const client of clients) client.subscribe('/room', () => void heard++);
    await settle();
    const before = hub.stats().controlSent;
    for (const client of clients) client.publish('/room', 'hello');
    await settle();
    expect([heard, hub.stats().routes, allFaults()]).toEqual([1_000_000, 0, []]);
    expect(hub.stats().controlSent - before).toBeLessThan(20 * 1000);
  }, 120_000);

  test('a hub sends a client only what it wants', async () => {
    const { clients, links } = await star(3);
    const got = collect(clients[1], '/a/*');
    collect(clients[2], '/b/*');
    await settle();
    clients[0].publish('/a/1', 'for the first alone');
    await settle();
    expect(got.values).toEqual(['for the first alone']);
    expect(links.map(({ wire }) => wire.text.includes('first alone'))).toEqual([false, true, false]);
  });

  test('a client that publishes what nobody wants is soon told to keep it', async () => {
    const { hub, clients } = await star(2);
    const got = collect(clients[1], '/wanted/*');
    await pour(clients[0], '/unwanted', 5000, () => 'x'.repeat(100));
    await settle();
    const before = hub.stats().bytesReceived;
    await pour(clients[0], '/unwanted', 5000, () => 'x'.repeat(100));
    clients[0].publish('/wanted/1', 1);
    expect(await got.until(1)).toEqual([1]);
    expect(hub.stats().bytesReceived - before).toBeLessThan(1000);
    const late = collect(clients[1], '/unwanted');
    await settle();
    clients[0].publish('/unwanted', 'wanted now');
    expect(await late.until(1)).toEqual(['wanted now']);
  });
});

describe('what many clients say to a room at once', () => {
  async function room(size: number) {
    const scene = await star(size);
    const heard = scene.clients.map((client) => collect<[number, number]>(client, '/rooms/*'));
    await settle();
    return { ...scene, heard };
  }

  test('reaches each once, and in the order of each speaker across ids', async () => {
    const { hub, clients, heard } = await room(20);
    const few = clients.slice(0, 3).map((client) => collect(client, '/few'));
    await settle();
    for (const n of range(30)) {
      for (const [speaker, client] of clients.entries()) client.publish(`/rooms/${n % 2}`, [speaker, n]);
      if (n % 7 === 0) clients[0].publish('/few', n);
      if (n % 3 === 0) await turn();
    }
    await settle();
    for (const { values } of heard) {
      for (const speaker of range(20))
        expect(values.filter(([from]) => from === speaker).map(([, n]) => n)).toEqual(range(30));
    }
    expect(few[2]!.values).toEqual([0, 7, 14, 21, 28]);
    expect([hub.stats().queued, allFaults()]).toEqual([0, []]);
  });

  test('reaches a router that a member links to meanwhile, at most once', async () => {
    const { clients, links, heard } = await room(20);
    links[1]!.wire.other.stopReading();
    for (const [speaker, client] of clients.entries()) client.publish('/rooms/a', [speaker, 0]);
    await heard[2]!.until(20);
    const linked = link(clients[1], clients[2]);
    links[1]!.wire.other.startReading();
    await linked;
    await settle();
    for (const { values } of heard)
      expect(values.map(([from]) => from).sort((a, b) => a - b)).toEqual(range(20));
  });

  test('is reported to each speaker if a member is lost with it', async () => {
    const { clients, links, heard } = await room(20);
    links[19]!.wire.other.stopReading();
    for (const [speaker, client] of clients.slice(0, 5).entries()) client.publish('/rooms/a', [speaker, 0]);
    await heard[10]!.until(5);
    links[19]!.wire.cut();
    for (const client of clients.slice(0, 5))
      expect(await faultsOf(client).until(1)).toMatchObject([
        { code: 'ERR_MESSAGES_LOST', id: '/rooms/a', count: 1 },
      ]);
  });

  test('is not garbled by one member whose bytes hold more messages than it says', async () => {
    const { hub, clients, heard } = await room(20);
    const { peer } = await RawPeer.linkTo(hub, {}, 2);
    peer.publish('/rooms/a', ['own'], { batch: new Batch(1, batchOf(['own', 'forged']).packs) });
    for (const client of clients.slice(0, 2)) client.publish('/rooms/a', 'honest');
    expect((await heard[5]!.until(3)).toSorted()).toEqual(['honest', 'honest', 'own']);
  });
});

describe('a peer answers only for what it announces', () => {
  test('with limits.ids of 1,000 and one wildcard, it gets what is published on 1,001 ids', async () => {
    const { hub, clients, links } = await star(1, { limits: { ids: 1000 } });
    const got = collect(clients[0], '/orders/*');
    await settle();
    for (const n of range(1001)) hub.publish(`/orders/${n}`, n);
    expect(await got.until(1001)).toEqual(range(1001));
    expect(links[0]!.proxyA.state).toBe('open');
  });

  test('and what 1,001 senders send', async () => {
    const { hub, clients, links } = await star(1, { limits: { ids: 1000 } });
    const got = collect<number>(clients[0], '/orders/*');
    await settle();
    const senders = range(1001).map((n) => hub.attachSender(`/orders/${n}`));
    await settle();
    await Promise.all(senders.map((tx, n) => sendAndClose(tx, [n])));
    expect((await got.until(1001)).toSorted((a, b) => a - b)).toEqual(range(1001));
    expect(links[0]!.proxyA.state).toBe('open');
  });
});

describe('each receiver lags alone', () => {
  test('a client that stops reading delays nobody, and later gets it all', async () => {
    const { clients, links } = await star(3);
    const [healthy, frozen] = [collect(clients[1], '/x'), collect(clients[2], '/x')];
    await settle();
    links[2]!.wire.other.stopReading();
    await pour(clients[0], '/x', 40_000);
    expect(await healthy.until(40_000)).toEqual(range(40_000));
    expect([frozen.values.length, clients[0].publish('/x', 40_000)]).toEqual([0, false]);
    links[2]!.wire.other.startReading();
    expect(await frozen.until(40_001)).toEqual(range(40_001));
    expect(allFaults()).toEqual([]);
  });

  test('nor does an unread receiver delay another in its own router', async () => {
    const [publisher, subscriber] = (await star(2)).clients;
    const rx = subscriber.attachReceiver<number>('/x');
    const got = collect(subscriber, '/x');
    await settle();
    await pour(publisher, '/x', 20_000);
    await got.until(20_000);
    await rx.drain();
    expect(await readAll(rx)).toEqual(range(20_000));
  });
});

describe('at the bound of a backlog', () => {
  const SMALL = { limits: { bufferedBytes: 2 ** 20 } };
  const kilobyte = (n: number) => [n, 'x'.repeat(1000)];

  async function withFrozen(options: object) {
    const hub = router('hub');
    const [publisher, healthy, frozen] = many(3) as [Router, Router, Router];
    await link(hub, publisher);
    await link(hub, healthy);
    const toFrozen = await link(hub, frozen, { ...SMALL, ...options });
    const slow = collect<[number]>(frozen, '/x');
    await settle();
    return { hub, publisher, healthy, frozen, toFrozen, slow };
  }

  test('a link that would hold up others is closed, with a count', async () => {
    const { publisher, healthy, toFrozen } = await withFrozen({});
    const got = collect(healthy, '/x');
    await settle();
    toFrozen.wire.other.stopReading();
    await pour(publisher, '/x', 10_000, kilobyte);
    await got.until(10_000);
    const error = await toFrozen.proxyA.closed;
    expect(error).toMatchObject({ code: 'ERR_SLOW_PEER', id: '/x' });
    expect(error!.count).toBeGreaterThan(1000);
    expect((await faultsOf(publisher).until(1))[0]).toMatchObject({ code: 'ERR_MESSAGES_LOST', id: '/x' });
  });

  test.each([
    ['holds up nobody else', {}, false],
    ['was given overflow: "wait"', { overflow: 'wait' }, true],
  ])('one that %s is waited for', async (_, options, withOther) => {
    const { hub, publisher, healthy, toFrozen, slow } = await withFrozen(options);
    if (withOther) collect(healthy, '/x');
    await settle();
    toFrozen.wire.other.stopReading();
    await pour(publisher, '/x', 10_000, kilobyte);
    await publisher.settled();
    expect(hub.stats().bytesReceived).toBeLessThan(8 * 2 ** 20);
    toFrozen.wire.other.startReading();
    expect((await slow.until(10_000)).map(([n]) => n)).toEqual(range(10_000));
    expect(allFaults()).toEqual([]);
  });

  test('with "drop-oldest" it gets the latest, and a fault that counts the rest', async () => {
    const { publisher, healthy, frozen, toFrozen, slow } = await withFrozen({ overflow: 'drop-oldest' });
    const got = collect(healthy, '/x');
    await settle();
    toFrozen.wire.other.stopReading();
    await pour(publisher, '/x', 10_000, kilobyte);
    await got.until(10_000);
    toFrozen.wire.other.startReading();
    const [fault] = (await faultsOf(frozen).until(1)) as { count?: number }[];
    expect(fault).toMatchObject({ code: 'ERR_MESSAGES_LOST', id: '/x' });
    expect((await slow.until(10_000 - fault!.count!)).at(-1)![0]).toBe(9999);
  });
});

describe('what an id asks for holds on the bus', () => {
  test('a schema keeps a bad message from its receiver alone', async () => {
    const [publisher, subscriber] = (await star(2)).clients;
    const checked: unknown[] = [];
    subscriber.subscribe(pathId('/x/*', { schema: z.number() }), (value) => void checked.push(value));
    const all = collect(subscriber, '/x/*');
    await settle();
    for (const [n, value] of [1, 'two', 3].entries()) publisher.publish(`/x/${n}`, value);
    await settle();
    expect([checked, all.values]).toEqual([
      [1, 3],
      [1, 'two', 3],
    ]);
    expect(faultsOf(subscriber).values).toMatchObject([{ id: '/x/1', count: 1 }]);
  });

  test('allowMessage sees the concrete id, and closes the link at the first refusal', async () => {
    const seen: string[] = [];
    const allowMessage = (value: unknown, id: { toString(): string }) =>
      seen.push(id.toString()) > 0 && value !== 'spam';
    const { clients, links } = await star(2, { allowMessage });
    const got = collect(clients[1], '/x/*');
    await settle();
    clients[0].publish('/x/1', 'ham');
    await got.until(1);
    clients[0].publish('/x/2', 'spam');
    expect(await links[0]!.proxyA.closed).toMatchObject({ code: 'ERR_LIMIT', id: '/x/2' });
    expect([seen, got.values]).toEqual([['/x/1', '/x/2'], ['ham']]);
  });

  test('a link with relay: false carries only what its own ends publish and receive', async () => {
    const [a, b, c] = many(3) as [Router, Router, Router];
    await link(b, a, { relay: false });
    await link(b, c);
    const got = [a, b, c].map((each) => collect(each, '/x'));
    await settle();
    for (const [n, each] of [a, b, c].entries()) {
      each.publish('/x', n);
      await settle();
    }
    expect(got.map(({ values }) => values)).toEqual([
      [0, 1],
      [0, 1, 2],
      [1, 2],
    ]);
  });
});

describe("one client's trouble is not another's", () => {
  test('runs that are misnumbered are merged without cutting the room', async () => {
    const { hub, clients } = await star(20);
    const got = clients.map((client) => collect(client, '/room'));
    await settle();
    const { peer } = await RawPeer.linkTo(hub, {}, 2);
    for (const number of [5, 5, 3])
      peer.publish('/room', [number], { addresses: Addresses.of(['/room'], { numbers: [number] }) });
    for (const inbox of got) expect(await inbox.until(3)).toEqual([5, 5, 3]);
  });

  test('a gap with the longest path is not passed on', async () => {
    const { hub, clients } = await star(2);
    const got = collect(clients[1], '/x');
    await settle();
    const { peer } = await RawPeer.linkTo(hub, {}, 2);
    peer.send({
      op: 'gap',
      serial: 1,
      id: '/x',
      count: 1,
      families: [],
      path: range(4096).map((n) => `r${n}`),
    });
    await peer.sync();
    clients[0].publish('/x', 1);
    expect([await got.until(1), allFaults()]).toEqual([[1], []]);
  });

  test('a peer can have only its own messages dropped', async () => {
    const { hub, clients } = await star(2);
    const rx = hub.attachReceiver<number>('/x');
    await settle();
    await pour(clients[0], '/x', 20_000);
    await settle();
    const { peer } = await RawPeer.linkTo(hub, {}, 2);
    peer.send({ op: 'trim' });
    await peer.sync();
    await rx.drain();
    expect(await readAll(rx)).toHaveLength(20_000);
  });

  test('publish gives false only on the id whose receiver is behind', async () => {
    const [publisher, subscriber] = (await star(2)).clients;
    subscriber.attachReceiver('/rooms/a', { buffer: 1 });
    collect(subscriber, '/rooms/b');
    await settle();
    for (const id of ['/rooms/a', '/rooms/a', '/rooms/b']) publisher.publish(id, 0);
    await settle();
    publisher.publish('/rooms/b', 0);
    await settle();
    expect(['/rooms/a', '/rooms/b'].map((id) => publisher.publish(id, 0))).toEqual([false, true]);
  });

  test('a message for a healthy receiver is found among thousands of ids that wait for a frozen one', async () => {
    const hub = router('hub');
    const [publisher, healthy, frozen] = many(3) as [Router, Router, Router];
    for (const client of [publisher, healthy]) await link(hub, client);
    const toFrozen = await link(hub, frozen, { limits: { bufferedBytes: 2 ** 20 } });
    collect(frozen, '/frozen/*');
    const got = collect(healthy, '/healthy');
    await settle();
    toFrozen.wire.other.stopReading();
    for (const n of range(20_000)) publisher.publish(`/frozen/${n}`, 'x'.repeat(200));
    publisher.publish('/healthy', 1);
    expect(await got.until(1)).toEqual([1]);
    expect(await toFrozen.proxyA.closed).toMatchObject({ code: 'ERR_SLOW_PEER' });
  });

  test('a client that is lost while it publishes on many ids alarms only those who listen to such ids', async () => {
    const { hub, clients, links } = await star(3);
    const got = collect(clients[1], '/orders/**');
    collect(clients[2], '/chat/*');
    collect(hub, '/chat/lobby');
    await settle();
    for (const n of range(100)) clients[0].publish(`/orders/${n}`, n);
    await got.until(100);
    links[0]!.wire.cut();
    expect(await faultsOf(clients[1]).until(1)).toMatchObject([{ code: 'ERR_LINK_LOST', id: '/orders/**' }]);
    await settle();
    expect([hub, clients[2]].flatMap((each) => faultsOf(each).values)).toEqual([]);
  });

  test('a relay that joins a hub with many is not told to each of them at once', async () => {
    jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick', 'queueMicrotask'] });
    const hub = router('hub');
    const addRelay = async () => {
      const [client, worker] = many(2) as [Router, Router];
      await link(client, worker);
      await link(hub, client);
      await hub.settled();
    };
    for (let count = 0; count < 40; count++) await addRelay();
    const before = hub.stats().bytesSent;
    await addRelay();
    jest.useRealTimers();
    // The hub's own list of links is over 500 bytes, and changes several times.
    expect(hub.stats().bytesSent - before).toBeLessThan(40 * 1000);
  });
});

test('a value that cannot cross throws on an id that a client is known to have receivers for', async () => {
  const [publisher, subscriber] = (await star(2)).clients;
  collect(subscriber, '/x');
  await settle();
  publisher.publish('/x', 1);
  await settle();
  expect(() => publisher.publish('/x', () => 1)).toThrow(expect.objectContaining({ code: 'ERR_ENCODE' }));
  publisher.publish('/unwanted', 1);
  await settle();
  expect(publisher.publish('/unwanted', () => 1)).toBe(true);
});

test('a client that loses one hub does not get from another what it has had', async () => {
  const [a, b, client] = many(3) as [Router, Router, Router];
  await link(b, router('other'));
  const [between, first] = [await link(a, b), await link(a, client)];
  const [got, atB] = [collect(client, '/x'), collect(b, '/x')];
  await settle();
  between.wire.other.stopReading();
  a.publish('/x', 1);
  await got.until(1);
  first.wire.cut();
  await first.proxyB.closed;
  await link(b, client);
  between.wire.other.startReading();
  await atB.until(1);
  await settle();
  a.publish('/x', 2);
  expect(await got.until(2)).toEqual([1, 2]);
});

test('a mount on a cycle brings every message, whichever way is quicker', async () => {
  const [publisher, a, between, b] = many(4) as [Router, Router, Router, Router];
  const [plain, mounted] = [collect(a, '/x'), collect(a, '/b/x')];
  await linkAll(
    [a, publisher, between, b],
    [
      [0, 1],
      [0, 2],
      [2, 3],
    ],
  );
  const direct = await link(between, publisher);
  await link(a, b, { translator: mount('/b') });
  await settle();
  for (const n of range(4)) {
    // An odd message first comes round through `a`, and so may not go back there.
    const atB = b.once('/x');
    await settle();
    if (n % 2 === 1) direct.wire.stopReading();
    publisher.publish('/x', n);
    await atB;
    direct.wire.startReading();
    await settle();
  }
  expect(plain.values).toEqual(range(4));
  expect(mounted.values).toEqual(range(4));
  expect(allFaults()).toEqual([]);
});

describe('caughtUp', () => {
  test.each(['here', 'behind a hub'])('waits for a receiver %s that is behind on the id', async (where) => {
    const { clients } = await star(2);
    const publisher = clients[0];
    const reader = (where === 'here' ? publisher : clients[1]).attachReceiver('/slow', { buffer: 1 });
    await settle();
    let count = 0;
    while (publisher.publish('/slow', count++)) await publisher.settled();
    let done = false;
    const waiting = publisher.caughtUp('/slow').then(() => (done = true));
    await publisher.caughtUp('/other');
    await expect(publisher.caughtUp('/slow', { signal: AbortSignal.timeout(20) })).rejects.toThrow();
    expect(done).toBe(false);
    for (const n of range(count)) expect(await reader.recv()).toBe(n);
    await waiting;
    expect(publisher.publish('/slow', count)).toBe(true);
  });

  test('keeps a slow subscriber from being closed beside a quick one', async () => {
    const { hub, clients } = await star(2);
    const [[publisher, quick], slow] = [clients, router('slow')];
    const small = { limits: { bufferedBytes: 2 ** 24 } };
    await link(hub, slow, small, small);
    const [got, count, value] = [collect(quick, '/x'), 150, new Uint8Array(400_000)];
    const handled = new Inbox();
    slow.subscribe(
      '/x',
      () =>
        range(100)
          .reduce((work) => work.then(turn), turn())
          .then(handled.add),
      { buffer: 1 },
    );
    await settle();
    for (let n = 0; n < count; n++) if (!publisher.publish('/x', value)) await publisher.caughtUp('/x');
    await Promise.all([got.until(count), handled.until(count)]);
    expect(allFaults()).toEqual([]);
  });

  test.each([10, 200_000])(
    'does not wait for a stuck receiver of another id, with values of %d bytes',
    async (size) => {
      const [publisher, stuck, working] = (await star(3)).clients;
      stuck.attachReceiver('/debug', { buffer: 0 });
      const got = collect(working, '/rows');
      await settle();
      for (const n of range(10)) {
        publisher.publish('/debug', n);
        publisher.publish('/rows', new Uint8Array(size));
        await publisher.caughtUp('/rows');
        expect(got.values).toHaveLength(n + 1);
      }
      expect(publisher.publish('/debug', 10)).toBe(false);
    },
  );

  test('resolves when the router closes', async () => {
    const alone = router('alone');
    alone.attachReceiver('/x', { buffer: 0 });
    expect(alone.publish('/x', 1)).toBe(false);
    const waiting = alone.caughtUp('/x');
    await alone.close();
    await expect(Promise.all([waiting, alone.caughtUp('/x')])).resolves.toEqual([undefined, undefined]);
  });
});
