import { getEventListeners } from 'node:events';
import { type BindEvent, byKey, type Dispatch, intId, pathId, Router, select } from '@chanmesh/router';
import { portOf } from '@chanmesh/router/extension';
import { coded, faultsOf, range, readAll, stateOf, turn } from './fixtures.js';

let router: Router;
beforeEach(() => void (router = new Router()));
afterEach(() => router.close());

describe('scope', () => {
  const scopes = ['global', 'local', 'remote'] as const;
  test.each(scopes.flatMap((from) => scopes.map((to) => [from, to] as const)))('%s to %s', (from, to) => {
    const early = router.attachSender(pathId('/a', { scope: from }));
    const rx = router.attachReceiver(pathId('/a', { scope: to }));
    const late = router.attachSender(pathId('/a', { scope: from }));
    router.publish(pathId('/a', { scope: from }), 1);
    const bound = from === 'remote' || to === 'remote' ? 0 : 1;
    expect([early.peers, late.peers, rx.length]).toEqual([bound, bound, bound]);
  });
});

describe('type', () => {
  const typed = (path: string, type: string) => pathId(path, { type });

  test('a second name on one id throws, attaching nothing, until the first has gone', async () => {
    const tx = router.attachSender(typed('/a', 'Score'));
    const clash = coded('ERR_TYPE_MISMATCH', '"Score" and cannot also have type "Order"');
    expect(() => router.attachReceiver(typed('/a', 'Order'))).toThrow(clash);
    expect(() => router.attachSender(typed('/a', 'Order'))).toThrow(clash);
    expect(() => router.publish(typed('/a', 'Order'), 1)).toThrow(clash);
    expect(router.stats()).toMatchObject({ senders: 1, receivers: 0, publishers: 0 });
    await tx.close();
    expect(router.attachReceiver(typed('/a', 'Order')).closed).toBe(false);
  });

  test('a clash through a wildcard raises a fault naming both, and others bind', () => {
    const faults = faultsOf(router);
    const receivers = [typed('/*', 'Order'), typed('/**', 'Score'), pathId('/a')].map((id) =>
      router.attachReceiver(id),
    );
    router.attachSender(typed('/a', 'Score')).trySend(1);
    expect(receivers.map((rx) => rx.length)).toEqual([0, 1, 1]);
    expect(faults).toEqual([coded('ERR_TYPE_MISMATCH', '"Score" but the receiver on /* has type "Order"')]);
  });
});

describe('re-entrancy', () => {
  test('every observer sees bind events in order when one of them attaches', async () => {
    const tx = router.attachSender('/a');
    const events: BindEvent[] = [];
    tx.bindings.subscribe(({ count }) => (count === 1 ? router.attachReceiver('/a') : void tx.close()));
    tx.bindings.subscribe((event) => events.push(event));
    router.attachReceiver('/a');
    expect(events.map(({ type, count }) => `${type} ${count}`)).toEqual(['attach 1', 'attach 2', 'end 0']);
  });

  test('a receiver attached while an extension hears of the sender binds once', () => {
    portOf(router).extend({ senderAttached: ({ id }) => id.value === '/a' && router.attachReceiver('/a') });
    expect(router.attachSender('/a').peers).toBe(1);
  });

  test('room that a handler makes reaches a sender that began to wait in that handler', async () => {
    const rx = router.attachReceiver('/*', { buffer: 0 });
    const [a, b] = ['/a', '/b'].map((id) => router.attachSender(id));
    const waits: Promise<unknown>[] = [];
    router.subscribe('/a', () => void waits.push(b!.send(2), rx.recv()));
    void a!.send(1);
    expect(await rx.recv()).toBe(1);
    expect(await Promise.race([waits[1], turn()])).toBe(2);
  });

  test('a send that its own handler aborts has been delivered, and resolves', async () => {
    const control = new AbortController();
    const sent = router.attachSender('/a').send(1, control);
    router.subscribe('/a', () => control.abort());
    await expect(sent).resolves.toBeUndefined();
  });
});

test('waits leave no listener on their signal', async () => {
  const { signal } = new AbortController();
  const tx = router.attachSender('/a');
  const waits: Promise<unknown>[] = [tx.waitForPeers(1, { signal }), tx.sendAll([1, 2], { signal })];
  const rx = router.attachReceiver('/a', { buffer: 0 });
  await Promise.all([...waits, rx.recv({ signal }), select([rx], { signal })]);
  expect(getEventListeners(signal, 'abort')).toEqual([]);
});

test('senders take turns at a full receiver', async () => {
  const rx = router.attachReceiver('/a', { buffer: 0 });
  for (const name of 'xyz') void router.attachSender('/a').sendAll(name.repeat(2));
  const got = [];
  for (let left = 6; left > 0; left--) got.push(await turn().then(() => rx.tryRecv()));
  expect(got.join('')).toBe('xyzxyz');
});

test('a broadcast is not starved by senders that keep its receivers full in turn', async () => {
  const receivers = ['/{all,x}', '/{all,y}'].map((id) => router.attachReceiver(id, { buffer: 1 }));
  for (const n of range(50)) for (const id of ['/x', '/y']) router.publish(id, n);
  const sent = router.attachSender('/all').send('all');
  for (const n of range(8)) receivers[n % 2]!.tryRecv();
  expect(await stateOf(sent)).toBe('resolved');
});

describe('select', () => {
  test('does not starve a rendezvous beside a full buffer', async () => {
    const receivers = [
      router.attachReceiver('/a', { buffer: 99 }),
      router.attachReceiver('/b', { buffer: 0 }),
    ];
    for (const n of range(99)) for (const id of ['/a', '/b']) router.publish(id, n);
    const got: unknown[][] = [[], []];
    for (let left = 60; left > 0; left--) {
      const { index, value } = await select(receivers);
      got[index]!.push(value);
    }
    for (const values of got) expect(values).toEqual(range(Math.max(1, values.length)));
  });

  test('takes one message when making room feeds another of its receivers', async () => {
    for (const n of range(20)) {
      const full = router.attachReceiver(`/${n}/*`, { buffer: 1 });
      const other = router.attachReceiver(`/${n}/b`);
      for (const id of ['a', 'b']) void router.attachSender(`/${n}/${id}`).send(id);
      expect((await select([full, other])).value).toBe('a');
      expect([full.tryRecv(), other.tryRecv()]).toEqual(['b', 'b']);
    }
  });
});

test.each<[string, Dispatch]>([
  ['throws', byKey(() => ({}) as string)],
  ['picks a stranger', () => ({ key: 1, ready: true, member: 'local' })],
])('a policy that %s fails that send alone', async (_, broken) => {
  const dispatch: Dispatch = (value, all, previous) =>
    value === 'bad' ? broken(value, all, previous) : all[0];
  const tx = router.attachSender('/a', { dispatch });
  const sends = Promise.allSettled([tx.send(1), tx.send('bad'), tx.send(2)]);
  const rx = router.attachReceiver('/a');
  expect((await sends)[1]).toEqual({ status: 'rejected', reason: coded('ERR_DISPATCH', '/a') });
  expect(() => tx.trySend('bad')).toThrow(coded('ERR_DISPATCH'));
  await tx.close();
  expect(await readAll(rx)).toEqual([1, 2]);
});

describe('router.close', () => {
  test('refuses waiting sends, delivers what was published, and ends every receiver', async () => {
    const rx = router.attachReceiver('/a', { buffer: 1, keepOpen: true });
    const idle = router.attachReceiver('/idle').recv();
    const waiting = router.attachSender('/b').send(1);
    for (const n of range(5)) router.publish('/a', n);
    const outcomes = Promise.allSettled([idle, waiting]);
    expect(router.close()).toBe(router.close());
    expect(await outcomes).toEqual(range(2).map(() => ({ status: 'rejected', reason: coded('ERR_CLOSED') })));
    expect(await readAll(rx)).toEqual(range(5));
    expect(router.stats()).toMatchObject({ senders: 0, receivers: 0, publishers: 0, dropped: 0 });
  });

  test('makes later use throw', async () => {
    router = new Router({ name: 'hub' });
    router.publish('/a', 1);
    await router.close();
    const closed = coded('ERR_CLOSED', '"hub" is closed');
    expect(() => router.publish('/a', 1)).toThrow(closed);
    expect(() => router.attachSender('/a')).toThrow(closed);
    expect(() => router.attachReceiver('/a')).toThrow(closed);
    expect(() => router.observe('/a')).toThrow(closed);
  });
});

test('everything closes through asyncDispose', async () => {
  const all = [
    router.attachSender('/a'),
    router.attachReceiver('/b'),
    router.subscribe('/c', () => 0),
    router,
  ];
  for (const resource of all) {
    expect(resource.closed).toBe(false);
    await resource[Symbol.asyncDispose]();
    expect(resource.closed).toBe(true);
  }
});

test('stats count gauges and totals', async () => {
  const tx = router.attachSender('/a');
  router.attachReceiver('/a', { buffer: 1, overflow: 'drop-newest' });
  router.attachReceiver('/b', { buffer: 1 });
  await tx.sendAll(range(3));
  for (const n of range(3)) router.publish('/b', n);
  expect(router.stats()).toMatchObject({
    senders: 1,
    receivers: 2,
    publishers: 1,
    queued: 2,
    sent: 4,
    dropped: 2,
  });
  await tx.close();
  expect(router.stats()).toMatchObject({ senders: 0, sent: 4, links: 0, faults: 0 });
});

test.each<[string, string, () => unknown]>([
  ['ERR_INVALID_ID', '"a/b"', () => router.attachSender('a/b')],
  ['ERR_INVALID_ID', 'undefined', () => router.publish(undefined as never, 1)],
  ['ERR_ID_KIND', 'int', () => router.attachReceiver(intId(1) as never)],
  ['ERR_WILDCARD_SENDER', '/a/*', () => router.attachSender('/a/*')],
  ['ERR_WILDCARD_SENDER', '/**', () => router.publish('/**', 1)],
  ['ERR_INVALID_ARGUMENT', 'buffer', () => router.attachReceiver('/a', { buffer: -1 })],
  ['ERR_INVALID_ARGUMENT', 'buffer', () => new Router({ buffer: 1.5 })],
  ['ERR_INVALID_ARGUMENT', 'drop-oldest', () => router.attachReceiver('/a', { overflow: 'drop' as never })],
  ['ERR_INVALID_ARGUMENT', 'concurrency', () => router.subscribe('/a', () => 0, { concurrency: 0 })],
  ['ERR_INVALID_ARGUMENT', 'function', () => router.subscribe('/a', undefined as never)],
  ['ERR_INVALID_ARGUMENT', 'roundRobin', () => new Router({ dispatch: 'roundRobin' as never })],
  ['ERR_INVALID_ARGUMENT', 'pathId', () => new Router({ ids: 'path' as never })],
  ['ERR_INVALID_ARGUMENT', 'logScope', () => new Router({ logScope: 'all' as never })],
  ['ERR_INVALID_ARGUMENT', 'iterable', () => router.attachSender('/a').sendAll(1 as never)],
  ['ERR_INVALID_ARGUMENT', 'count', () => router.attachSender('/a').waitForPeers(-1)],
  ['ERR_INVALID_ARGUMENT', 'receivers', () => select([])],
  ['ERR_INVALID_ARGUMENT', 'receivers', () => select([null as never])],
])('bad input gives %s, mentioning %s', async (code, text, act) => {
  await expect(async () => act()).rejects.toEqual(coded(code, text));
  expect(router.stats().receivers).toBe(0);
});

test.each([0, 1, undefined])(
  'a long loop gets all in order and then ends, with buffer %s',
  async (buffer) => {
    const router = new Router();
    const [sender, receiver] = [
      router.attachSender<number>('/x'),
      router.attachReceiver<number>('/x', { buffer }),
    ];
    const sent = Array.from({ length: 1000 }, (_, n) => n);
    const sending = sender.sendAll(sent).then(() => sender.close());
    const got = [];
    for await (const value of receiver) got.push(value);
    await sending;
    expect(got).toEqual(sent);
  },
);
