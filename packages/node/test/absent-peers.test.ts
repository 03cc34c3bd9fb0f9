import { dial, listen } from '@chanmesh/node';
import { linksOf } from '@chanmesh/proxy';
import { byKey, type Router } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import { faultsOf } from './support/load.js';
import { startPlainHub, startProcess } from './support/processes.js';
import { afterTest, expectDelivery, newRouter, next, TCP, WS } from './support/scene.js';

// Whoever waited for the absent peer to be given up would outlast the test.
const PATIENT = { heartbeat: 600_000, resumeTimeout: 600_000, timeouts: { drain: 600_000 } };

async function hubWithAbsentSubscriber(signal: NodeJS.Signals, where = TCP) {
  const hub = newRouter({ name: 'hub' });
  const listener = await listen(hub, where, PATIENT);
  const { child } = await startProcess('subscriber.js', [listener.url]);
  const join = async () => {
    const router = newRouter();
    await dial(router, listener.url, PATIENT);
    return router;
  };
  return { hub, listener, join, child, leave: () => child.kill(signal) };
}

const cutShort = (router: Router) => router.close({ signal: AbortSignal.abort() }).catch(() => undefined);

describe.each(['SIGKILL', 'SIGSTOP'] as const)('beside a subscriber that got %s', (signal) => {
  test('a newcomer with a sender on its id dials, calls and closes', async () => {
    const { hub, listener, leave } = await hubWithAbsentSubscriber(signal);
    serve(hub, '/double', (n: number) => 2 * n);
    leave();
    const newcomer = newRouter();
    newcomer.attachSender('/ticks');
    await dial(newcomer, listener.url, PATIENT);
    expect(await call(newcomer, '/double', 21)).toBe(42);
    await newcomer.close();
  });

  test("a channel's broadcast goes on to the others", async () => {
    const { hub, join, leave } = await hubWithAbsentSubscriber(signal);
    const [from, to] = [await join(), await join()];
    const last = next(to, '/ticks', (n) => n === 49_999);
    await to.settled();
    const sender = from.attachSender('/ticks');
    await from.settled();
    leave();
    for (let n = 0; n < 50_000; n++) await sender.send(n);
    expect(await last).toBe(49_999);
    const faults = faultsOf(from);
    await Promise.all([from, hub].map(cutShort));
    expect(faults).toContainEqual(expect.objectContaining({ code: 'ERR_MESSAGES_LOST', count: 50_000 }));
  });

  test.each([TCP, WS])('another client closes, and so does the hub, over %s', async (where) => {
    const { hub, join, leave } = await hubWithAbsentSubscriber(signal, where);
    const other = await join();
    other.subscribe('/ticks', () => undefined);
    other.attachSender('/ticks');
    await other.settled();
    leave();
    await other.close();
    await hub.close();
    expect(linksOf(hub)).toEqual([]);
  });
});

describe.each(['SIGKILL', 'SIGSTOP'] as const)('with messages for a subscriber that got %s', (signal) => {
  // Closing waits a tenth of this for a silent peer. To wait for all of it would alarm the healthy receiver.
  const options = { ...PATIENT, timeouts: { drain: 8000, stall: 200 } };

  test.each(['before', 'after'])(
    'a client whose sender began %s closes, and is told what is left',
    async (when) => {
      const { hub, listener, join, leave } = await hubWithAbsentSubscriber(signal);
      const [from, to] = [newRouter(), await join()];
      const receiver = to.attachReceiver('/ticks');
      const [faults, healthyFaults] = [faultsOf(from), faultsOf(to)];
      await to.settled();
      const link = await dial(from, listener.url, options);
      if (when === 'after') leave();
      const sender = from.attachSender('/ticks');
      if (when === 'before') await from.settled().then(leave);
      await sender.send(1);
      await from.close();
      expect([await receiver.recv(), healthyFaults, await link.closed]).toEqual([1, [], undefined]);
      const message = expect.stringContaining('gave no answer');
      expect(faults).toMatchObject([{ code: 'ERR_MESSAGES_LOST', id: '/ticks', count: 1, message }]);
      await cutShort(hub);
    },
  );

  test('the hub closes, and is told what is left', async () => {
    const hub = newRouter();
    const faults = faultsOf(hub);
    const listener = await listen(hub, TCP, options);
    const { child } = await startProcess('subscriber.js', [listener.url]);
    const [link] = listener.links;
    child.kill(signal);
    for (let n = 0; n < 9; n++) hub.publish('/ticks', n);
    await hub.close();
    expect((await link!.closed)!.message).not.toMatch(/timeouts\.drain/);
    expect(faults).toMatchObject([{ code: 'ERR_MESSAGES_LOST', id: '/ticks', count: 9 }]);
  });

  test('jobs with retry and a key go to another worker', async () => {
    const { hub, join, leave } = await hubWithAbsentSubscriber(signal);
    const worker = await join();
    const done = new Set<number>();
    worker.subscribe<number>('/ticks', (n) => void done.add(n));
    await worker.settled();
    const from = newRouter();
    await dial(from, (await listen(hub, TCP, PATIENT)).url, options);
    const sender = from.attachSender<number>('/ticks', { dispatch: byKey((n) => n), retry: {} });
    await sender.waitForPeers(2).then(leave);
    for (let n = 0; n < 3000; n++) await sender.send(n);
    await from.close();
    expect(done.size).toBe(3000);
    await cutShort(hub);
  });
});

test('a frozen receiver gets all that was kept for it when it thaws', async () => {
  const { hub, child, leave } = await hubWithAbsentSubscriber('SIGSTOP');
  const faults = faultsOf(hub);
  const sender = hub.attachSender('/ticks');
  await hub.settled();
  leave();
  for (let n = 0; n < 30_000; n++) await sender.send(n);
  child.kill('SIGCONT');
  await sender.close();
  expect([faults, linksOf(hub)[0]!.messagesSent]).toEqual([[], 30_000]);
});

test('a client closes although its hub is frozen', async () => {
  const { first: url, child } = await startProcess('plain-hub.js', [WS]);
  const client = newRouter();
  client.subscribe('/x', () => undefined);
  const link = await dial(client, url, PATIENT);
  child.kill('SIGSTOP');
  await client.close();
  expect(await link.closed).toBeUndefined();
});

test('a slow receiver sets the pace of a channel, and is named', async () => {
  const [hub, slow] = [newRouter({ name: 'hub' }), newRouter({ name: 'snail' })];
  afterTest(() => cutShort(slow));
  slow.attachReceiver('/ticks', { buffer: 2 });
  await dial(slow, (await listen(hub, TCP)).url);
  const warned = next(hub, hub.sys.log, ({ priority }) => priority === 'warn');
  const sender = hub.attachSender('/ticks');
  await hub.settled();
  const sending = sender.sendAll(Array(100).fill(0)).catch(() => undefined);
  expect((await warned).info).toMatch(/"snail" is slow to read \/ticks/);
  expect(linksOf(hub)).toMatchObject([{ holdsUp: ['/ticks'], peer: { name: 'snail' } }]);
  await Promise.all([cutShort(hub), sending]);
});

test.each(['router', 'listener', 'link'] as const)(
  'a signal stops the draining of a %s, and what is left is counted',
  async (what) => {
    const { hub, listener, leave } = await hubWithAbsentSubscriber('SIGSTOP');
    const faults = faultsOf(hub);
    leave();
    for (let n = 0; n < 9; n++) hub.publish('/ticks', n);
    const closable = { router: hub, listener, link: listener.links[0]! }[what];
    await closable.close({ signal: AbortSignal.timeout(20) }).catch(() => undefined);
    await hub.close();
    expect(faults).toMatchObject([{ code: 'ERR_MESSAGES_LOST', id: '/ticks', count: 9 }]);
  },
);

test.each(['SIGKILL', 'SIGSTOP'] as const)(
  'a hub joins a full mesh beside one that got %s',
  async (signal) => {
    const [first, second, newcomer] = [newRouter(), newRouter(), newRouter()];
    const urls = [(await listen(first, TCP, PATIENT)).url, (await listen(second, TCP, PATIENT)).url];
    await dial(second, urls[0]!, PATIENT);
    const doomed = await startPlainHub(TCP, urls[0]);
    await dial(second, doomed.url, PATIENT);
    await expectDelivery(first, second);
    doomed.child.kill(signal);

    const got = newcomer.attachReceiver('/ticks');
    const oldWay = await dial(newcomer, urls[0]!, PATIENT);
    await dial(newcomer, urls[1]!, PATIENT);
    second.publish('/ticks', 1);
    expect(await got.recv()).toBe(1);

    const faults = faultsOf(newcomer);
    await oldWay.close();
    first.publish('/ticks', 2);
    expect({ got: await got.recv(), faults }).toEqual({ got: 2, faults: [] });
    await Promise.all([first, second, newcomer].map(cutShort));
  },
);
