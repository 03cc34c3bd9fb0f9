import { dial } from '@chanmesh/node';
import { connect, globFilter, mount } from '@chanmesh/proxy';
import { byKey, random, roundRobin } from '@chanmesh/router';
import { describeWithNats, startRelay } from '../../../tools/test-support/nats-server.js';
import { collect, range, sorted, until } from './fleet.js';
import { failing, useHubs } from './hubs.js';

const total = (faults: { count?: number }[]) => faults.reduce((sum, { count = 0 }) => sum + count, 0);

describeWithNats("leaves' round-robin messages over NATS", () => {
  const { fleet, hub, leaf, frailLeaf } = useHubs();

  test.each([
    ['roundRobin', roundRobin],
    ['random', random],
  ])('%s gives every receiver its share, in order, wherever it is', async (_name, dispatch) => {
    const [a, b, c] = [await hub(), await hub(), await hub()];
    const from = await leaf(a);
    const routers = [await leaf(a), await leaf(b), await leaf(b), await leaf(b), b, await leaf(c)];
    const workers = routers.map((router) => router.attachReceiver('/jobs/*', { buffer: Infinity }));
    const sender = from.attachSender('/jobs/print', { dispatch });
    await sender.waitForPeers(6);
    await sender.sendAll(range(3000));
    await sender.close();
    await until(() => workers.reduce((sum, { length }) => sum + length, 0) >= 3000);
    const got = await Promise.all(
      workers.map((worker) => Promise.all(range(worker.length).map(() => worker.recv()))),
    );
    expect(sorted(got.flat())).toEqual(range(3000));
    for (const values of got) expect(values).toEqual(sorted(values));
    for (const values of got) expect(values.length).toBeGreaterThan(300);
  });

  test('a send waits while NATS has no receiver, and peers follows them', async () => {
    const [from, to] = [await leaf(await hub()), await leaf(await hub())];
    const sender = from.attachSender('/jobs', { dispatch: roundRobin });
    await fleet.settle();
    expect([sender.peers, sender.trySend(0)]).toEqual([0, false]);
    const sending = sender.send(1);
    const [first, second] = [to.attachReceiver('/jobs'), to.attachReceiver('/jobs')];
    await Promise.all([sending, until(() => sender.peers === 2 && first.length + second.length === 1)]);
    first.close();
    await until(() => sender.peers === 1);
    second.close();
    await until(() => sender.peers === 0);
  });

  test('the first publish of a round-robin leaf arrives, though it closes at once', async () => {
    const got = collect(await leaf(await hub()), '/jobs');
    const from = fleet.router({ dispatch: roundRobin });
    await dial(from, (await hub()).url);
    await fleet.settle();
    for (const n of range(100)) from.publish('/jobs', n);
    await from.close();
    await until(() => got.length >= 100);
    expect(got).toEqual(range(100));
  });

  test("filters and mounts of the leaves' links hold", async () => {
    const filter = globFilter({ inward: { deny: ['/jobs/secret'] }, outward: { deny: ['/jobs/b'] } });
    const [a, strict, open] = [await hub({}, { filter }), await hub({}, { filter }), await hub()];
    const from = await leaf(a, { translator: mount('/far') });
    const guarded = collect(await leaf(strict), '/jobs/*');
    const mounted = collect(await leaf(open, { translator: mount('/hub') }), '/hub/jobs/{b,secret}');
    await fleet.settle();
    const senders = ['a', 'b', 'secret'].map((last) =>
      from.attachSender(`/far/jobs/${last}`, { dispatch: roundRobin }),
    );
    await Promise.all([senders[0]!.sendAll(range(50)), senders[1]!.sendAll(range(50, 50))]);
    await until(() => guarded.length + mounted.length >= 100);
    expect([guarded, mounted, senders.map(({ peers }) => peers)]).toEqual([
      range(50),
      range(50, 50),
      [1, 1, 0],
    ]);
  });

  test('between linked hubs they go by the link, and by NATS once it has closed', async () => {
    const [a, b] = [await hub(), await hub()];
    const [link] = await connect(a, b);
    const got = [collect(await leaf(b), '/jobs'), collect(b, '/jobs')];
    const sender = (await leaf(a)).attachSender('/jobs', { dispatch: roundRobin });
    await fleet.settle();
    await until(() => sender.peers === 2);
    // A date would come over NATS as a string.
    await sender.sendAll(range(100).map((n) => new Date(n)));
    await fleet.settle();
    expect(
      got.flatMap((values) => values.splice(0)).filter((value) => typeof value === 'object'),
    ).toHaveLength(100);
    await link.close();
    await sender.waitForPeers(2);
    await sender.sendAll(range(100));
    await until(() => got.flat().length >= 100);
    expect(sorted(got.flat())).toEqual(range(100));
  });

  test.each(['receiver drains', 'link closes'])(
    'nothing is lost under load when the last %s',
    async (how) => {
      const [a, b] = [await hub({ limits: { unconfirmedBytes: 2000 } }), await hub()];
      const sender = (await leaf(a, { window: 64 })).attachSender('/jobs', { dispatch: roundRobin });
      const got: unknown[] = [];
      let [sent, going] = [0, true];
      const sending = (async () => {
        while (going) await sender.send(sent++);
      })();
      for (let round = 0; round < 4; round++) {
        const to = await leaf(b);
        const goal = got.length + 300;
        const subscription = to.subscribe('/jobs', (value) => void got.push(value));
        await until(() => got.length > goal);
        if (round === 3) break;
        await (how === 'link closes' ? to.link.close() : subscription.drain());
      }
      going = false;
      await sending;
      await sender.close();
      await until(() => got.length >= sent);
      expect(got).toEqual(range(sent));
    },
  );

  test('what a leaf that dies had, and what waited for it, is counted', async () => {
    const [a, b] = [await hub(), await hub({}, { resumeTimeout: 0 })];
    const worker = await frailLeaf(b, { resumeTimeout: 0 });
    const receiver = worker.attachReceiver('/jobs', { buffer: 10 });
    const sender = (await leaf(a)).attachSender('/jobs', { dispatch: roundRobin });
    await sender.sendAll(range(100));
    await until(() => receiver.length === 10);
    await fleet.settle();
    worker.die();
    await until(() => sender.peers === 0);
    await fleet.settle();
    expect(total(fleet.takeFaults().filter(({ code }) => code === 'ERR_MESSAGES_LOST'))).toBe(100);
  });

  test('a frozen leaf is passed over, and gets what was kept for it when it thaws', async () => {
    const [a, b] = [await hub(), await hub({}, { timeouts: { stall: 100 } })];
    const frozen = await frailLeaf(b);
    const [late, healthy] = [collect(frozen, '/jobs'), collect(await leaf(await hub()), '/jobs')];
    const sender = (await leaf(a)).attachSender('/jobs', { dispatch: roundRobin });
    await sender.waitForPeers(2);
    const thaw = frozen.freeze();
    await sender.sendAll(range(200));
    await until(() => sender.peers === 1);
    // A hub leaves the queue group only once it hears that the sender has counted it out.
    for (const { connection } of [a, b, b]) await connection.flush();
    await sender.sendAll(range(200, 200));
    await until(() => healthy.includes(399));
    expect(healthy.slice(-200)).toEqual(range(200, 200));
    thaw();
    await until(() => sender.peers === 2 && late.length + healthy.length >= 400);
    expect(sorted([...late, ...healthy])).toEqual(range(400));
  });

  test('a leaf that does not read fills only part of the pending limit', async () => {
    const [a, b] = [await fleet.bridged(), await hub({ limits: { pendingMessages: 200 } })];
    const [stuck, slow] = [await leaf(b), await leaf(b)];
    const receivers = [stuck.attachReceiver('/a', { buffer: 1 }), slow.attachReceiver('/b', { buffer: 1 })];
    const senders = ['/a', '/b'].map((id) => a.attachSender(id, { dispatch: roundRobin }));
    await Promise.all(senders.map((sender) => sender.waitForPeers(1)));
    await fleet.settle();
    await senders[0]!.sendAll(range(1000));
    await senders[1]!.sendAll(range(50));
    await fleet.settle();
    const faults = fleet.takeFaults();
    expect(new Set(faults.map(({ code, id }) => `${code} ${id}`))).toEqual(new Set(['ERR_SLOW_PEER /a']));
    expect(faults.reduce((sum, { count }) => sum + count!, 0)).toBe(899);
    expect(await Promise.all(range(50).map(() => receivers[1]!.recv()))).toEqual(range(50));
    expect(await Promise.all(range(101).map(() => receivers[0]!.recv()))).toEqual([
      ...range(100),
      expect.any(Number),
    ]);
  });

  test("a leaf's close waits for the server, and rejects if a message may not have crossed", async () => {
    const relay = fleet.own(await startRelay(fleet.server));
    const from = await leaf(await hub({}, {}, await fleet.client([relay])));
    collect(await fleet.bridged(), '/jobs');
    const [unfit, unheard] = range(2).map(() => from.attachSender('/jobs', { dispatch: roundRobin }));
    await unfit!.sendAll([1, 2n]);
    await failing(unfit!.close(), 'ERR_MESSAGES_LOST');
    expect(
      fleet
        .takeFaults()
        .map(({ code }) => code)
        .sort(),
    ).toEqual(['ERR_ENCODE', 'ERR_MESSAGES_LOST']);

    await unheard!.waitForPeers(1);
    relay.silence();
    await unheard!.sendAll(range(3));
    let closed = false;
    const closing = failing(
      unheard!.close().finally(() => (closed = true)),
      'ERR_MESSAGES_LOST',
    );
    await from.settled();
    expect(closed).toBe(false);
    relay.cut();
    relay.mend();
    await closing;
    await fleet.settle();
    expect(fleet.takeFaults()).toEqual(
      range(2).map(() => ({ code: 'ERR_MESSAGES_LOST', id: '/jobs', count: 3 })),
    );
  });

  test('senders with a key or with retry stay in the mesh', async () => {
    const from = await leaf(await hub());
    collect(await leaf(await hub()), '/jobs');
    const options = [
      { dispatch: byKey(String) },
      { dispatch: roundRobin, retry: {} },
      { dispatch: roundRobin },
    ];
    const senders = options.map((each) => from.attachSender('/jobs', each));
    await senders[2]!.waitForPeers(1);
    await fleet.settle();
    expect(senders.map(({ peers }) => peers)).toEqual([0, 0, 1]);
  });

  test.each(['sends', 'receives'])(
    'a bridge closes under load without loss, while its leaf %s',
    async (role) => {
      const [a, b] = [await hub({ limits: { unconfirmedBytes: 2000 } }), await hub()];
      const sender = (await leaf(a, { window: 64 })).attachSender('/jobs', { dispatch: roundRobin });
      const got = collect(await leaf(b), '/jobs');
      const stop = new AbortController();
      let sent = 0;
      const sending = (async () => {
        for (;;) await sender.send(sent, { signal: stop.signal }).then(() => sent++);
      })().catch(() => undefined);
      await until(() => got.length > 300);
      await (role === 'sends' ? a : b).bridge.close();
      await until(() => sender.peers === 0);
      stop.abort();
      await sending;
      await until(() => got.length >= sent);
      expect(got).toEqual(range(sent));
    },
  );
});
