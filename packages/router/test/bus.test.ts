import { pathId, roundRobin, Router, type Subscription } from '@chanmesh/router';
import { coded, faultsOf, gate, range, readAll, stateOf, turn } from './fixtures.js';

let router: Router;
let log: unknown[];
beforeEach(() => {
  router = new Router();
  log = [];
});
afterEach(() => router.close());

// A buffered receiver in the audience takes a sender off its short path.
describe.each(['handlers alone', 'beside a receiver'])('dispatch to %s', (audience) => {
  beforeEach(() => {
    if (audience !== 'handlers alone') router.attachReceiver('/**', { buffer: Infinity });
  });
  const note = (name: string) => (value: unknown) => void log.push(`${name}${String(value)}`);

  test('is synchronous, by reference, with the concrete id', () => {
    const value = {};
    router.subscribe('/a/*', (got, id) => log.push(got === value, id.value, id.member));
    expect(router.publish('/a/b', value)).toBe(true);
    expect(log).toEqual([true, '/a/b', 'local']);
  });

  test('a handler that closes itself is not called again, and nobody is skipped', () => {
    const first = router.subscribe('/a', (value) => {
      note('a')(value);
      first.close();
    });
    router.subscribe('/a', note('b'));
    for (const n of range(2)) router.publish('/a', n);
    expect(log).toEqual(['a0', 'b0', 'b1']);
  });

  test('handlers closed by an earlier one miss the current message', () => {
    router.subscribe('/a', () => doomed.forEach((subscription) => subscription.close()));
    const doomed: Subscription[] = range(5).map(() => router.subscribe('/a', note('x')));
    router.subscribe('/a', note('b'));
    const tx = router.attachSender('/a');
    for (const n of range(2)) tx.trySend(n);
    expect(log).toEqual(['b0', 'b1']);
  });

  test('a handler added mid-dispatch starts with the next message', () => {
    router.subscribe('/a', (value) => value === 0 && router.subscribe('/a', note('new')));
    router.subscribe('/a', note('b'));
    for (const n of range(2)) router.publish('/a', n);
    expect(log).toEqual(['b0', 'b1', 'new1']);
  });

  test('what a handler publishes on its own id comes after the current message, for everyone', () => {
    router.subscribe<number>('/a', (n) => n === 0 && range(100).forEach((m) => router.publish('/a', m + 1)));
    router.subscribe('/a', (n) => log.push(n));
    router.publish('/a', 0);
    expect(log).toEqual(range(101));
  });

  test('a long ping-pong does not grow the stack', () => {
    router.subscribe<number>('/ping', (n) => router.publish('/pong', n + 1));
    router.subscribe<number>('/pong', (n) => (n < 50_000 ? router.publish('/ping', n) : log.push(n)));
    router.publish('/ping', 0);
    expect(log).toEqual([50_000]);
  });

  test('a handler may send and then close its sender', async () => {
    const tx = router.attachSender<number>('/a');
    const rx = router.attachReceiver('/a');
    router.subscribe('/a', (n) => n === 0 && tx.trySend(1) && void tx.close());
    tx.trySend(0);
    expect(await readAll(rx)).toEqual([0, 1]);
  });

  test('a handler may close the router', async () => {
    router.subscribe('/a', () => void router.close());
    const last = router.subscribe('/a', note('b'));
    router.publish('/a', 0);
    await router.close();
    expect([log, last.closed]).toEqual([['b0'], true]);
  });

  test('a handler that throws or rejects raises a fault and harms no other', async () => {
    const faults = faultsOf(router);
    const cause = new Error('boom');
    router.subscribe('/*', () => {
      throw cause;
    });
    router.subscribe('/*', () => Promise.reject(cause));
    router.subscribe('/a', note('b'));
    for (const n of range(2)) router.publish('/a', n);
    await turn();
    expect(log).toEqual(['b0', 'b1']);
    expect(faults).toEqual(range(4).map(() => coded('ERR_HANDLER', 'for /* failed on /a: boom')));
    expect(faults[0]).toMatchObject({ cause, id: '/a' });
  });
});

test('a handler is not called before subscribe has returned', async () => {
  const sent = router.attachSender('/a').send(1);
  const subscription = router.subscribe('/a', async (): Promise<unknown> => log.push(subscription.closed));
  await sent;
  expect(log).toEqual([false]);
});

test('senders still work after handlers have overflowed the stack', () => {
  const faults = faultsOf(router);
  const printing = jest.spyOn(console, 'error').mockImplementation();
  const senders = range(12_000).map((n) => router.attachSender<boolean>(`/${n}`));
  let calls = 0;
  router.subscribe<boolean>('/*', (onward) => {
    calls++;
    if (onward) senders[calls]?.trySend(true);
  });
  for (const tx of senders) tx.trySend(false);
  calls = 0;
  senders[0]!.trySend(true);
  expect(faults.length).toBeGreaterThan(0);
  calls = 0;
  for (const tx of senders) tx.trySend(false);
  printing.mockRestore();
  expect(calls).toBe(senders.length);
});

describe('async handlers', () => {
  test('what one publishes to itself on another id waits for it', async () => {
    router.subscribe('/*', async (value) => {
      log.push(`start ${String(value)}`);
      if (value === 1) router.publish('/b', 2);
      await Promise.resolve();
      log.push(`end ${String(value)}`);
    });
    router.publish('/a', 1);
    await turn();
    expect(log).toEqual(['start 1', 'end 1', 'start 2', 'end 2']);
  });

  test.each([0, 32])(
    'one that only sometimes returns a promise strands nothing (buffer %d)',
    async (buffer) => {
      const handler = (value: unknown) => {
        log.push(value);
        if (value === 1) router.publish('/b', 2);
        return value === 0 ? Promise.resolve() : undefined;
      };
      router.subscribe('/*', handler, { buffer });
      router.publish('/a', 0);
      await turn();
      router.publish('/a', 1);
      await turn();
      expect(log).toEqual([0, 1, 2]);
    },
  );

  test('drain handles all that was published, also past the buffer', async () => {
    const { open, opened } = gate();
    const subscription = router.subscribe('/a', (n) => opened.then(() => log.push(n)));
    for (const n of range(100)) router.publish('/a', n);
    const drained = subscription.drain();
    router.publish('/a', 'too late');
    expect(await stateOf(drained)).toBe('pending');
    open();
    await drained;
    expect(log).toEqual(range(100));
  });

  test('close counts all that was published and not handled', () => {
    const subscription = router.subscribe('/a', () => gate().opened);
    for (const n of range(100)) router.publish('/a', n);
    subscription.close();
    expect(router.stats()).toMatchObject({ dropped: 99, queued: 0 });
  });
});

describe('a receiver that drains while published messages are queued', () => {
  test('gets its copy of a broadcast, and so do the others', async () => {
    const [leaving, staying] = range(2).map(() => router.attachReceiver('/a', { buffer: 2 }));
    for (const n of range(10)) router.publish('/a', n);
    await leaving!.drain();
    void router.close();
    expect([await readAll(leaving!), await readAll(staying!)]).toEqual([range(10), range(10)]);
  });

  test('leaves shared work to the others, and the last one takes it', async () => {
    router = new Router({ dispatch: roundRobin, buffer: 1 });
    const [first, last] = range(2).map(() => router.attachReceiver(pathId<number>('/a')));
    for (const n of range(10)) router.publish('/a', n);
    await Promise.all([first!.drain(), last!.drain()]);
    expect([first!.length, last!.length]).toEqual([1, 9]);
  });
});

test('publishing does not end a receiver, and is not kept for a later one', async () => {
  expect(router.publish('/a', 0)).toBe(true);
  const rx = router.attachReceiver('/a');
  router.publish('/a', 1);
  expect(await rx.recv()).toBe(1);
  expect(await stateOf(rx.recv())).toBe('pending');
});

describe('each receiver lags alone', () => {
  test('one that is not read keeps nothing from a subscription, and gets it all later', async () => {
    const rx = router.attachReceiver<number>('/a');
    router.subscribe('/a', (value) => void log.push(value));
    expect(
      range(100)
        .map((n) => router.publish('/a', n))
        .indexOf(false),
    ).toBe(32);
    expect(log).toEqual(range(100));
    await rx.drain();
    expect(await readAll(rx)).toEqual(range(100));
  });

  test('nor does a handler that never resolves', () => {
    const never = router.subscribe('/a/*', () => new Promise(() => undefined));
    router.subscribe('/a/*', (value) => void log.push(value));
    for (const n of range(100)) router.publish(`/a/${n}`, n);
    expect(log).toEqual(range(100));
    never.close();
  });

  test('a backlog keeps the order of publishing across ids, and is held once for all who lag', async () => {
    const receivers = range(50).map(() => router.attachReceiver<number>('/a/*', { buffer: 1 }));
    for (const n of range(200)) router.publish(`/a/${n % 7}`, n);
    expect(router.stats().queued).toBe(199);
    for (const rx of receivers) {
      await rx.drain();
      expect(await readAll(rx)).toEqual(range(200));
    }
    expect(router.stats().queued).toBe(0);
  });
});

test('ids that are used once leave a bounded cache behind', () => {
  router.subscribe('/orders/*', () => undefined);
  for (const n of range(50_000)) router.publish(`/orders/${n}`, n);
  expect(router.stats()).toMatchObject({ sent: 50_000, senders: 0 });
  expect(router.stats().publishers).toBeLessThanOrEqual(8192);
});
