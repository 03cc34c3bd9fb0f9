// Timers stand still here unless a test moves them, so whatever resolves has not waited for one.
import { roundRobin, type Router } from '@chanmesh/router';
import { allFaults, collect, faultsOf, Inbox, link, many, range, router, settle, sum } from './scene.js';

beforeEach(() => jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick', 'queueMicrotask'] }));

async function quiet() {
  for (let turns = 0; turns < 12; turns++) await new Promise(setImmediate);
}

async function pass(milliseconds: number) {
  jest.advanceTimersByTime(milliseconds);
  await quiet();
}

async function star(count: number, forClients = {}) {
  const hub = router('hub');
  const clients = many(count) as [Router, Router, Router, ...Router[]];
  const links = await Promise.all(clients.map((client) => link(hub, client, {}, forClients)));
  const writes = (some = links) =>
    sum(some.map(({ wire }) => wire.written.length + wire.other.written.length));
  return { hub, clients, links, writes };
}

/** Publishes one message at a time, 5 ms apart. */
async function trickle(count: number, publish: (n: number) => unknown) {
  for (const n of range(count)) {
    publish(n);
    await pass(5);
  }
}

describe('receipts and credit', () => {
  test('add few writes to the five of a publish in a room of five', async () => {
    const { clients, writes } = await star(5);
    const inboxes = clients.map((client) => collect(client, '/room'));
    await settle();
    const before = writes();
    await trickle(400, (n) => clients[n % 5]!.publish('/room', n));
    for (const { values } of inboxes) expect(values).toEqual(range(400));
    expect((writes() - before) / 400).toBeLessThan(5.2);
  });

  test('add few writes to the two of a send through a hub', async () => {
    const { clients, writes } = await star(2);
    const got = collect(clients[1], '/x');
    const sender = clients[0].attachSender('/x');
    await settle();
    const before = writes();
    await trickle(400, (n) => sender.send(n));
    expect(got.values).toEqual(range(400));
    expect((writes() - before) / 400).toBeLessThan(2.1);
  });

  test.each([
    { after: 'a lone message', count: 1, wait: 20 },
    { after: 'steady traffic', count: 50, wait: 500 },
  ])(
    'go by themselves within $wait ms of $after, so a later loss leaves no doubt',
    async ({ count, wait }) => {
      const { hub, clients, links } = await star(2);
      collect(clients[1], '/x');
      await settle();
      await pass(1000);
      await trickle(count, (n) => hub.publish('/x', n));
      await pass(wait);
      links[1]!.wire.cut();
      await quiet();
      expect(faultsOf(hub).values.map(({ code }) => code)).not.toContain('ERR_MESSAGES_LOST');
    },
  );

  test.each([
    { after: 'a lone message', count: 1, wait: 60 },
    { after: 'steady traffic', count: 150, wait: 760 },
  ])('come back through a hub within $wait ms of $after', async ({ count, wait }) => {
    const { clients, links } = await star(2);
    collect(clients[1], '/x');
    await settle();
    await pass(1000);
    await trickle(count, (n) => clients[0].publish('/x', n));
    for (let waited = 0; waited < wait; waited += 20) await pass(20);
    links[0]!.wire.cut();
    await quiet();
    expect(faultsOf(clients[0]).values.map(({ code }) => code)).not.toContain('ERR_MESSAGES_LOST');
  });

  test('that are held back leave the latest messages in doubt if the link is lost', async () => {
    const { hub, clients, links } = await star(2);
    collect(clients[1], '/x');
    await settle();
    await trickle(50, (n) => hub.publish('/x', n));
    links[1]!.wire.cut();
    await quiet();
    expect(faultsOf(hub).values).toContainEqual(
      expect.objectContaining({ code: 'ERR_MESSAGES_LOST', id: '/x' }),
    );
  });

  describe('are hurried for', () => {
    async function busy() {
      const scene = await star(3);
      const [from, to] = scene.clients;
      const got = collect(to, '/x');
      const senders = [from.attachSender('/x'), from.attachSender('/x', { dispatch: roundRobin })] as const;
      await settle();
      await trickle(20, (n) => [from.publish('/x', n), senders.map((sender) => sender.send(n))]);
      return { ...scene, from, got, senders };
    }

    test.each(['settled', 'caughtUp', 'close'] as const)("a router's %s", async (wait) => {
      const { from, got } = await busy();
      from.publish('/x', 'last');
      await (wait === 'caughtUp' ? from.caughtUp('/x') : from[wait]());
      expect(got.values.at(-1)).toBe('last');
      expect(allFaults()).toEqual([]);
    });

    test.each([0, 1])("a sender's close (%d)", async (which) => {
      const { senders, got } = await busy();
      await senders[which]!.send('last');
      await senders[which]!.close();
      expect(got.values.at(-1)).toBe('last');
    });

    test('a full window', async () => {
      const { from, senders, got } = await busy();
      const large = new Uint8Array(100_000);
      for (const value of [...range(20_000), ...range(100).map(() => large)]) {
        for (const sender of senders) await sender.send(value);
        if (!from.publish('/x', value)) await from.caughtUp('/x');
      }
      await got.until(60 + 3 * 20_100);
      expect(allFaults()).toEqual([]);
    });

    test('the links that a wait concerns, and no others', async () => {
      const { hub, clients, from, links, writes } = await busy();
      collect(clients[2], '/other');
      await settle();
      await trickle(20, (n) => hub.publish('/other', n));
      const before = writes(links.slice(2));
      from.publish('/x', 'last');
      await from.caughtUp('/x');
      await quiet();
      expect(writes(links.slice(2))).toBe(before);
    });
  });
});

test.each(['here', 'behind a hub'])('caughtUp is woken by a receiver %s', async (where) => {
  const { clients } = await star(2);
  const publisher = clients[0];
  const reader = (where === 'here' ? publisher : clients[1]).attachReceiver('/slow', { buffer: 1 });
  await settle();
  for (const n of range(5)) publisher.publish('/slow', n);
  let done = false;
  void publisher.caughtUp('/slow').then(() => (done = true));
  await quiet();
  expect(done).toBe(false);
  for (const n of range(5)) expect(await reader.recv()).toBe(n);
  await quiet();
  expect(done).toBe(true);
});

describe('a message that comes alone', () => {
  async function flowing(forClients = {}) {
    const { clients, links } = await star(2, forClients);
    const [from, to] = clients;
    const publish = async (id: string, value: unknown) => {
      from.publish(id, value);
      await quiet();
    };
    return { from, to, publish, proxy: links[1]!.proxyB };
  }

  test('is given with the same id and sender, and counted the same, as one of a batch', async () => {
    const { from, to, publish } = await flowing();
    const seen = new Inbox();
    to.subscribe('/x/*', (value, id) => seen.add([value, id.value, id.member, id.from]));
    await settle();
    const messages = ['/x/a', '/x/a', '/x/b', '/x/é', '/x/a'].map((id, n) => [id, { n }] as const);
    const receivedBy = async (publishAll: () => Promise<unknown>) => {
      const before = to.stats().received;
      await publishAll();
      return { seen: seen.values.splice(0), counted: to.stats().received - before };
    };
    const together = await receivedBy(
      () => (messages.map(([id, value]) => from.publish(id, value)), quiet()),
    );
    const alone = await receivedBy(async () => {
      for (const [id, value] of messages) await publish(id, value);
    });
    expect(alone).toEqual(together);
    expect(alone.counted).toBe(5);
  });

  test('follows the receivers as they come and go', async () => {
    const { to, publish } = await flowing();
    const [first, second] = [new Inbox(), new Inbox()];
    const subscription = to.subscribe('/x', first.add);
    await settle();
    for (const n of [0, 1]) await publish('/x', n);
    to.subscribe('/*', second.add);
    await publish('/x', 2);
    subscription.close();
    for (const n of [3, 4]) await publish('/x', n);
    expect([first.values, second.values]).toEqual([
      [0, 1, 2],
      [2, 3, 4],
    ]);
  });

  test('is blocked once the filter has changed its mind', async () => {
    let blocks = false;
    const { to, publish, proxy } = await flowing({ filter: { blockInward: () => blocks } });
    const got = collect(to, '/x');
    await settle();
    for (const n of [0, 1]) await publish('/x', n);
    blocks = true;
    await proxy.refilter();
    await publish('/x', 2);
    expect(got.values).toEqual([0, 1]);
  });

  test('waits its turn behind a handler that is still at work', async () => {
    const { to, publish } = await flowing();
    const [started, finishers] = [new Inbox(), [] as (() => void)[]];
    to.subscribe(
      '/x',
      (n) => (started.add(n), n === 2 ? new Promise<void>((end) => finishers.push(end)) : undefined),
    );
    await settle();
    for (const n of range(5)) await publish('/x', n);
    expect(started.values).toEqual([0, 1, 2]);
    finishers[0]!();
    expect(await started.until(5)).toEqual(range(5));
  });

  test('raises a fault if its handler throws, and the next still arrives', async () => {
    const { to, publish } = await flowing();
    const got = new Inbox();
    to.subscribe('/x', (n) => {
      if (n === 2) throw new Error('No.');
      got.add(n);
    });
    await settle();
    for (const n of range(4)) await publish('/x', n);
    expect(got.values).toEqual([0, 1, 3]);
    expect(allFaults()).toMatchObject([{ code: 'ERR_HANDLER' }]);
  });
});
