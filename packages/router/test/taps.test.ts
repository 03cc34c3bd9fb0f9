import { pathId, Router, roundRobin } from '@chanmesh/router';

const turn = () => new Promise((resolve) => setImmediate(resolve));

let router: Router;
beforeEach(() => (router = new Router()));
afterEach(() => router.close());

function tapOn(pattern: string, on = router) {
  const seen: unknown[][] = [];
  const tap = on.tap(pattern, (value, id, ...rest) => void seen.push([id.value, value, ...rest]));
  return { tap, seen };
}

test('it sees what is published and sent, in order, also by ids that were in use before', async () => {
  router.subscribe('/a/in', (value) => void router.publish('/a/out', value));
  const tx = router.attachSender('/a/in');
  router.publish('/a/in', 0);
  tx.trySend(0);
  const { tap, seen } = tapOn('/a/*');
  router.publish('/a/in', 1, { headers: { k: 'v' } });
  tx.trySend(2);
  router.publish('/a/unwanted', 3);
  router.publish('/b', 4);
  await turn();
  tap.close();
  tx.trySend(5);
  await turn();
  expect(seen).toEqual([
    ['/a/in', 1, { k: 'v' }],
    ['/a/out', 1],
    ['/a/in', 2],
    ['/a/out', 2],
    ['/a/unwanted', 3],
  ]);
});

test('it is no peer, starts no waiting sender, takes no job and sees a retried one once', async () => {
  router.subscribe(router.sys.fault, () => undefined);
  const { seen } = tapOn('/**');
  const tx = router.attachSender('/job', { dispatch: roundRobin, retry: { delay: 0 } });
  const sent = tx.send('x');
  await turn();
  expect({ peers: tx.peers, seen, listed: router.idsForRecv() }).toEqual({ peers: 0, seen: [], listed: [] });
  let attempts = 0;
  router.subscribe('/job', () => {
    if (++attempts < 3) throw new Error('not yet');
  });
  await sent;
  await tx.close();
  expect({ attempts, seen }).toEqual({ attempts: 3, seen: [['/job', 'x']] });
});

test('one that lags drops and counts, and the publisher hears nothing of it', async () => {
  const seen: unknown[] = [];
  let release!: () => void;
  const stuck = new Promise<void>((resolve) => (release = resolve));
  const tap = router.tap('/a', (value) => (seen.push(value), stuck), { buffer: 3 });
  const results = Array.from({ length: 10 }, (_, value) => router.publish('/a', value));
  await router.caughtUp('/a');
  release();
  await turn();
  expect({ seen, dropped: tap.dropped, lost: router.stats().dropped }).toEqual({
    seen: [0, 1, 2],
    dropped: 7,
    lost: 0,
  });
  expect(results).not.toContain(false);
});

test('a handler that throws raises a fault, and goes on', async () => {
  const faults: unknown[] = [];
  router.subscribe(router.sys.fault, ({ error }) => void faults.push(error.code));
  router.tap('/a', () => Promise.reject(new Error('no')));
  router.publish('/a', 1);
  router.publish('/a', 2);
  await turn();
  expect(faults).toEqual(['ERR_HANDLER', 'ERR_HANDLER']);
});

test('it ends with its signal or its router, having seen what was sent before', async () => {
  const stop = new AbortController();
  const signalled = router.tap('/a', () => undefined, { signal: stop.signal });
  const { tap, seen } = tapOn('/a');
  stop.abort();
  expect([signalled.closed, tap.closed]).toEqual([true, false]);
  router.publish('/a', 1);
  await router.close();
  expect({ closed: tap.closed, seen }).toEqual({ closed: true, seen: [['/a', 1]] });
  expect(() => tapOn('/a')).toThrow(expect.objectContaining({ code: 'ERR_CLOSED' }));
});

test('bad arguments, and more than 256 taps, are refused', () => {
  expect(() => router.tap('/a', undefined as never)).toThrow(/must be a function/);
  expect(() => router.tap(router.sys.log as never, () => undefined)).toThrow(/Subscribe to it/);
  expect(() => router.tap(pathId('/a'), () => undefined, { buffer: 0 })).toThrow(/buffer/);
  const taps = Array.from({ length: 256 }, () => tapOn('/a').tap);
  expect(() => tapOn('/a')).toThrow(expect.objectContaining({ code: 'ERR_LIMIT' }));
  taps[0]!.close();
  expect(tapOn('/a').tap.closed).toBe(false);
});
