import { bridgeNats } from '@chanmesh/nats';
import { dial, listen } from '@chanmesh/node';
import { connect, globFilter, mount } from '@chanmesh/proxy';
import { type Router, roundRobin, type Sender } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { collect, range, sorted, until, useFleet } from './fleet.js';
import { describeWithNats } from '../../../tools/test-support/nats-server.js';

describeWithNats('bridged routers that are also linked', () => {
  const fleet = useFleet();

  /** Sends numbers for as long as a link between `a` and `b` comes and goes. Returns how many. */
  async function sendWhileFlapping(sender: Sender<number>, a: Router, b: Router, how: 'close' | 'abort') {
    const listener = await listen(a, 'tcp://127.0.0.1:0', { resumeTimeout: 0 });
    let [sent, flapping] = [0, true];
    const sending = (async () => {
      for (; flapping; await nextTurn()) for (let n = 0; n < 5; n++) await sender.send(sent++);
    })();
    for (let round = 0; round < 8; round++) {
      const controller = new AbortController();
      const link = await dial(b, listener.url, {
        signal: controller.signal,
        reconnect: false,
        resumeTimeout: 0,
      });
      const goal = sent + 15 * round;
      await until(() => sent > goal);
      if (how === 'abort') controller.abort();
      else await link.close();
      await link.closed;
    }
    flapping = false;
    await sending;
    await listener.close();
    await fleet.settle();
    return sent;
  }

  test.each(['directly', 'through another', 'before they are bridged'])(
    'linked %s, they deliver once, by the link',
    async (how) => {
      const [a, b, middle] = [fleet.router(), fleet.router(), fleet.router()];
      const bridge = async () => {
        for (const router of [a, b]) bridgeNats(router, await fleet.client());
      };
      if (how !== 'before they are bridged') await bridge();
      if (how === 'through another') await Promise.all([connect(a, middle), connect(middle, b)]);
      else await connect(a, b);
      const [news, jobs] = [collect(b, '/news'), collect(b, '/jobs')];
      const local = collect(a, '/news');
      const senders = [a.attachSender('/news'), a.attachSender('/jobs', { dispatch: roundRobin })];
      let runs = 0;
      serve(b, '/run', () => ++runs);
      await fleet.settle();
      if (how === 'before they are bridged') await bridge();
      await fleet.settle();

      // A date would come over NATS as a string.
      const dates = range(300).map((n) => new Date(n));
      for (const sender of senders) await sender.sendAll(dates);
      a.publish('/news', new Date(300));
      await Promise.all(range(50).map(() => call(a, '/run')));
      await fleet.settle();
      expect([news, local]).toEqual([[...dates, new Date(300)], news]);
      expect([jobs, runs]).toEqual([dates, 50]);
    },
  );

  test('what a link does not carry still comes over NATS', async () => {
    const [a, b] = [await fleet.bridged(), await fleet.bridged()];
    await connect(a, b, { filter: globFilter({ outward: { deny: ['/x'] } }) });
    const got = collect(b, '/*');
    await fleet.settle();
    a.publish('/x', 1);
    a.publish('/y', 2);
    await fleet.settle();
    expect(sorted(got)).toEqual([1, 2]);
  });

  test('a value that NATS refuses does not go over the link either', async () => {
    const [a, b] = [await fleet.bridged(), await fleet.bridged()];
    await connect(a, b);
    const got = collect(b, '/x');
    await fleet.settle();
    await expect(a.attachSender('/x').send(1n)).rejects.toMatchObject({ code: 'ERR_ENCODE' });
    await fleet.settle();
    expect(got).toEqual([]);
  });

  test.each(['close', 'abort'] as const)(
    'broadcasts arrive once each while links %s, at a leaf too',
    async (how) => {
      const [a, b, leaf, steady] = [
        await fleet.bridged(),
        await fleet.bridged(),
        fleet.router(),
        fleet.router(),
      ];
      await Promise.all([connect(b, leaf), connect(a, steady)]);
      const got = [b, leaf, steady].map((router) => collect(router, '/news'));
      await fleet.settle();
      const sent = await sendWhileFlapping(a.attachSender('/news'), a, b, how);
      for (const values of got) expect(sorted(values)).toEqual(range(sent));
      // The links report what they may have lost, though NATS made up for it.
      for (const { code } of fleet.takeFaults())
        expect(['ERR_LINK_LOST', 'ERR_MESSAGES_LOST']).toContain(code);
    },
  );

  test('round-robin messages arrive once each while a link comes and goes', async () => {
    const [a, b] = [await fleet.bridged(), await fleet.bridged()];
    const got = collect(b, '/jobs');
    const sent = await sendWhileFlapping(a.attachSender('/jobs', { dispatch: roundRobin }), a, b, 'close');
    expect(sorted(got)).toEqual(range(sent));
  });

  test('leaves of hubs reach NATS and are reached from it, once, though the hubs are linked', async () => {
    const hubs = [await fleet.bridged(), await fleet.bridged(), await fleet.bridged()];
    const leaves = range(4).map(() => fleet.router());
    const bridgedLeaf = await fleet.bridged();
    await connect(hubs[0]!, hubs[1]!);
    await connect(hubs[0]!, bridgedLeaf);
    for (const [index, leaf] of leaves.entries()) await connect(hubs[index % 3]!, leaf);
    const routers = [...hubs, ...leaves, bridgedLeaf];
    const got = routers.flatMap((router) => [collect(router, '/n/*'), collect(router, '/n/**')]);
    const client = await fleet.client();
    const plain: unknown[] = [];
    client.subscribe('n.*', { callback: (_error, message) => void plain.push(message.json()) });
    await fleet.settle();
    for (const n of range(50)) {
      routers.forEach((router, index) => router.publish(`/n/${index}`, index * 50 + n));
      client.publish('n.plain', String(routers.length * 50 + n));
    }
    const all = range((routers.length + 1) * 50);
    await until(() => [...got, plain].every(({ length }) => length >= all.length));
    await fleet.settle();
    for (const values of [...got, plain]) expect(sorted(values)).toEqual(all);
  });

  test("a leaf is served under its link's names, from its settled() on, and only while it is a leaf", async () => {
    const [hub, other, leaf] = [await fleet.bridged(), await fleet.bridged(), fleet.router()];
    await connect(hub, leaf, { translator: mount('/plant') });
    const [atLeaf, atOther] = [collect(leaf, '/in'), collect(other, '/plant/out')];
    const sender = leaf.attachSender('/out');
    const exchange = async (n: number) => {
      await fleet.settle();
      other.publish('/plant/in', n);
      sender.trySend(n);
      await fleet.settle();
      await fleet.settle();
    };
    await exchange(1);
    const [second] = await connect(leaf, fleet.router());
    await exchange(2);
    await second.close();
    await exchange(3);
    await hub.bridge.close();
    await exchange(4);
    expect([atLeaf, atOther, sender.peers]).toEqual([[1, 3], [1, 3], 0]);
  });

  test.each([
    [{ relay: false }, {}],
    [{}, { relay: false }],
  ])('nothing is relayed with %j on the bridge and %j on the link', async (bridgeOptions, linkOptions) => {
    const [hub, other, leaf] = [await fleet.bridged(bridgeOptions), await fleet.bridged(), fleet.router()];
    await connect(hub, leaf, linkOptions);
    const got = [collect(leaf, '/in'), collect(other, '/out'), collect(hub, '/in')];
    await fleet.settle();
    other.publish('/in', 1);
    leaf.publish('/out', 1);
    await fleet.settle();
    expect(got).toEqual([[], [], [1]]);
  });

  test('a value of a leaf that NATS cannot carry is a fault at the hub', async () => {
    const [hub, other, leaf] = [await fleet.bridged(), await fleet.bridged(), fleet.router()];
    await connect(hub, leaf);
    const got = collect(other, '/a');
    await fleet.settle();
    for (const value of [1, 2n, 3n, 4]) leaf.publish('/a', value);
    await leaf.close();
    await fleet.settle();
    expect([got, fleet.takeFaults()]).toEqual([[1, 4], [{ code: 'ERR_ENCODE', id: '/a', count: 2 }]]);
  });

  test('a long stream crosses two hubs in order, through small windows', async () => {
    const options = { limits: { unconfirmedBytes: 10_000 } };
    const [from, to] = [fleet.router(), fleet.router()];
    await connect(await fleet.bridged(options), from);
    await connect(await fleet.bridged(options), to, { window: 64 });
    const receiver = to.attachReceiver('/a');
    await fleet.settle();
    const sending = from.attachSender('/a').sendAll(range(12_000));
    const got = [];
    for await (const value of receiver) if (got.push(value) === 12_000) break;
    await sending;
    expect(got).toEqual(range(12_000));
  });
});
