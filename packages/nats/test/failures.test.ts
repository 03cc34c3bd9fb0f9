import { connect } from '@chanmesh/proxy';
import { roundRobin } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { collect, range, sorted, until, useFleet } from './fleet.js';
import {
  describeWithNats,
  startCluster,
  startRelay,
  startServer,
} from '../../../tools/test-support/nats-server.js';

describeWithNats('when NATS fails', () => {
  const fleet = useFleet();
  const countOf = (faults: ReturnType<typeof fleet.takeFaults>, code: string, id: string) =>
    faults.reduce((sum, fault) => sum + (fault.code === code && fault.id === id ? fault.count! : 0), 0);

  test('a cluster node is killed mid-traffic: all goes on, nothing doubles, and every loss is counted', async () => {
    const nodes = (await startCluster(3)).map((node) => fleet.own(node));
    const on = async (first: number) => fleet.bridged({}, {}, await fleet.client([nodes[first]!, nodes[2]!]));
    const [a, b, c] = [await on(0), await on(1), await on(2)];
    const news = [collect(b, '/news'), collect(c, '/news')];
    const jobs = [collect(b, '/jobs'), collect(c, '/jobs')];
    const probes = collect(c, '/probe');
    serve(b, '/double', (n: number) => n * 2);
    await call(a, '/double', 1, { wait: true });
    await until(() => probes.length > 0 || void a.publish('/probe', 0));
    const senders = [a.attachSender('/news'), a.attachSender('/jobs', { dispatch: roundRobin })];
    await senders[1]!.waitForPeers(2);

    let sent = 0;
    const sendUntil = async (condition: () => boolean) => {
      for (; !condition() && sent < 200_000; sent++, await nextTurn())
        for (const sender of senders) await sender.send(sent);
    };
    await sendUntil(() => sent >= 300 && news[0]!.length > 0);
    const killed = nodes[1]!.kill();
    await sendUntil(() => fleet.faults.some(({ code }) => code === 'ERR_LINK_LOST'));
    const broken = sent;
    await sendUntil(() => [news[0]!, jobs[0]!].every((values) => (values.at(-1) as number) > broken + 300));
    await killed;
    await until(() => news.every((values) => values.at(-1) === sent - 1));
    await fleet.settle();

    const faults = fleet.takeFaults();
    expect(news[1]).toEqual(range(sent));
    expect(news[0]).toEqual(sorted([...new Set(news[0])]));
    expect(news[0]!.length + countOf(faults, 'ERR_MESSAGES_LOST', '/news')).toBe(sent);
    expect(new Set(jobs.flat()).size).toBe(jobs.flat().length);
    expect(await call(a, '/double', 21, { wait: true })).toBe(42);
  });

  test('while the server is away a sender fills its window and waits; what it accepted goes afterwards', async () => {
    const server = fleet.own(await startRelay(fleet.server));
    const router = await fleet.bridged(
      { limits: { unconfirmedBytes: 10_000 } },
      {},
      await fleet.client([server]),
    );
    const sender = router.attachSender('/a');
    const heard: unknown[] = [];
    router.connection.subscribe('a', { callback: (_error, message) => void heard.push(message.json()) });
    router.connection.subscribe('silent', { callback: () => {} });
    await router.settled();

    server.silence();
    const cut = expect(call(router, '/silent')).rejects.toMatchObject({ code: 'ERR_LINK_LOST' });
    let unconfirmed = 0;
    while (sender.trySend('lost')) unconfirmed++;
    await nextTurn();
    server.cut();
    await cut;
    let kept = 0;
    while (sender.trySend(kept)) kept++;
    const waiting = sender.send(kept);
    expect(router.bridge.state).toBe('interrupted');
    // A message counts for about 50 bytes of the window, a little more or less with the length of its random stamp.
    for (const count of [unconfirmed, kept]) {
      expect(count).toBeGreaterThan(50);
      expect(count).toBeLessThan(250);
    }

    server.mend();
    await waiting;
    await router.settled();
    expect([heard, router.bridge.state]).toEqual([range(kept + 1), 'open']);
    expect(fleet.takeFaults()).toEqual([{ code: 'ERR_MESSAGES_LOST', id: '/a', count: unconfirmed }]);
    await expect(sender.close()).rejects.toMatchObject({ code: 'ERR_MESSAGES_LOST' });
  });

  test('messages missed at the end of a stream are counted when its sender closes', async () => {
    const a = await fleet.bridged();
    const relay = fleet.own(await startRelay(fleet.server));
    const b = await fleet.bridged({}, {}, await fleet.client([relay]));
    const got = collect(b, '/a');
    const sender = a.attachSender('/a');
    await fleet.settle();
    await sender.send(0);
    await until(() => got.length === 1);
    relay.cut();
    await until(() => b.bridge.state === 'interrupted');
    await sender.sendAll([1, 2, 3]);
    await a.settled();
    relay.mend();
    await b.settled();
    await sender.close();
    await fleet.settle();
    expect([got, fleet.takeFaults()]).toEqual([
      [0],
      [{ code: 'ERR_LINK_LOST' }, { code: 'ERR_MESSAGES_LOST', id: '/a', count: 3 }],
    ]);
  });

  test('a gap within a burst is counted exactly', async () => {
    const [a, b] = [await fleet.bridged({ prefix: 'near' }), await fleet.bridged({ prefix: 'far' })];
    const lossy = await fleet.client();
    const missing = [5, 63, 64, 65, 130];
    lossy.subscribe('near.a', {
      callback(_error, message) {
        if (!missing.includes(message.json())) lossy.publish('far.a', message.data, { reply: message.reply });
      },
    });
    const got = collect(b, '/a');
    await fleet.settle();
    for (const n of range(200)) a.publish('/a', n);
    await until(() => got.length === 195);
    await b.settled();
    expect(countOf(fleet.takeFaults(), 'ERR_MESSAGES_LOST', '/a')).toBe(5);
  });

  test('closing gives up after timeouts.drain, and says what is lost', async () => {
    const server = fleet.own(await startServer());
    const router = await fleet.bridged({ timeouts: { drain: 50 } }, {}, await fleet.client([server]));
    await server.kill();
    await until(() => router.bridge.state === 'interrupted');
    router.publish('/a', 1);
    await expect(router.bridge.close()).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
    expect(fleet.takeFaults()).toEqual([{ code: 'ERR_MESSAGES_LOST', id: '/a', count: 1 }]);
  });

  test('the bridge ends with its connection, and the router goes on', async () => {
    const router = await fleet.bridged();
    const got = collect(router, '/a');
    await router.connection.close();
    expect(await router.bridge.closed).toMatchObject({ code: 'ERR_CLOSED' });
    router.publish('/a', 1n);
    await router.settled();
    expect(got).toEqual([1n]);
  });

  test('draining the connection first sends all that the bridges on it have accepted', async () => {
    const connection = await fleet.client();
    const options = { limits: { unconfirmedBytes: 1000 } };
    const [a, b] = [
      await fleet.bridged(options, {}, connection),
      await fleet.bridged(options, {}, connection),
    ];
    const there = await fleet.bridged();
    const got = [collect(there, '/sent'), collect(there, '/published/*')];
    serve(there, '/double', (n: number) => n * 2);
    await fleet.settle();
    const sender = a.attachSender('/sent');
    const doubled = call(b, '/double', 21);
    for (const n of range(10)) await sender.send(n);
    for (const n of range(2000)) b.publish(`/published/${n}`, n);
    await Promise.all([connection.drain(), connection.drain()]);
    await there.settled();
    expect([got, await doubled]).toEqual([[range(10), range(2000)], 42]);
    expect([await a.bridge.closed, await b.bridge.closed, connection.isClosed()]).toEqual([
      undefined,
      undefined,
      true,
    ]);
    await expect(connection.drain()).rejects.toThrow(/closed/);
  });

  test('closing the connection counts each message that it cuts off once', async () => {
    const router = await fleet.bridged();
    const sender = router.attachSender('/a');
    await router.settled();
    for (const n of range(10)) await sender.send(n);
    await router.connection.close();
    await router.bridge.closed;
    expect(fleet.takeFaults()).toEqual([{ code: 'ERR_MESSAGES_LOST', id: '/a', count: 10 }]);
  });

  test("a leaf's sender closes only once NATS has its messages, and its router does not wait for ever", async () => {
    const relay = fleet.own(await startRelay(fleet.server));
    const [hub, leaf] = [await fleet.bridged({}, {}, await fleet.client([relay])), fleet.router()];
    await connect(leaf, hub, { timeouts: { drain: 100 } });
    const [near, far] = [collect(hub, '/a'), collect(await fleet.bridged(), '/a')];
    const sendInOutage = async (value: number) => {
      await fleet.settle();
      relay.cut();
      await until(() => hub.bridge.state === 'interrupted');
      const sender = leaf.attachSender('/a');
      await sender.send(value);
      await until(() => near.includes(value));
      return sender;
    };
    let closed = false;
    const closing = (await sendInOutage(1)).close().then(() => (closed = true));
    await leaf.settled();
    expect(closed).toBe(false);
    relay.mend();
    await closing;
    await fleet.settle();
    expect([far, fleet.takeFaults()]).toEqual([[1], [{ code: 'ERR_LINK_LOST' }]]);

    await sendInOutage(2);
    await leaf.settled();
    await leaf.close();
    relay.mend();
    expect(fleet.takeFaults()).toContainEqual({ code: 'ERR_MESSAGES_LOST', id: '/a', count: 1 });
  });

  test('permission errors are faults', async () => {
    const deny = '{ deny: ["secret.*", "_CM.rx.quiet"] }';
    const user = `{ user: app, password: test, permissions: { publish: ${deny}, subscribe: ${deny} } }`;
    const server = fleet.own(await startServer(`authorization { users: [${user}] }`));
    const router = await fleet.bridged({}, {}, await fleet.client([server], { user: 'app', pass: 'test' }));
    collect(router, '/secret/in');
    router.connection.publish('secret.other');
    const sender = router.attachSender('/secret/out');
    await sender.sendAll([1, 2]);
    await expect(sender.close()).rejects.toMatchObject({ code: 'ERR_AUTH' });
    expect(fleet.takeFaults()).toEqual([
      { code: 'ERR_AUTH' },
      { code: 'ERR_AUTH', id: '/secret/out', count: 2 },
    ]);
    await expect(call(router, '/secret/call')).rejects.toMatchObject({ code: 'ERR_AUTH' });
    await router.settled();
    expect(fleet.takeFaults()).toEqual([{ code: 'ERR_AUTH', id: '/secret/call', count: 1 }]);
    collect(router, '/quiet');
    await router.settled();
    expect(fleet.takeFaults()).toEqual([{ code: 'ERR_AUTH', count: 1 }]);
  });
});
