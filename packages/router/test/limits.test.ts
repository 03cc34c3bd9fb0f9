import { intId, pathId, Router } from '@chanmesh/router';
import { systemClock } from '@chanmesh/router/base';
import { portOf } from '@chanmesh/router/extension';
import { coded, range } from './fixtures.js';

function repeat(times: number, act: (index: number) => unknown) {
  for (let index = 0; index < times; index++) act(index);
}

describe('limits', () => {
  test('250,000 published messages queue on one id, and none is lost to the refusal', () => {
    const router = new Router();
    const rx = router.attachReceiver('/a', { buffer: 1 });
    expect([router.publish('/a', -1), router.publish('/a', 0)]).toEqual([true, false]);
    repeat(249_999, (n) => router.publish('/a', n + 1));
    expect(() => router.publish('/a', 'over')).toThrow(coded('ERR_OVERFLOW', '/a'));
    let next = -1;
    while (rx.tryRecv() === next) next++;
    expect([next, router.publish('/a', 0)]).toEqual([250_000, true]);
  });

  test('1,000,000 published messages queue in one router', () => {
    const router = new Router();
    const rx = router.attachReceiver('/*', { buffer: 0 });
    for (const id of ['/a', '/b', '/c', '/d', '/e']) repeat(200_000, (n) => router.publish(id, n));
    expect(() => router.publish('/f', 0)).toThrow(coded('ERR_OVERFLOW', 'in this router'));
    rx.tryRecv();
    expect(router.publish('/f', 0)).toBe(false);
    rx.close();
  });

  test('250,000 ids can have published messages waiting', () => {
    const router = new Router();
    const rx = router.attachReceiver('/*', { buffer: 0 });
    repeat(250_000, (n) => router.publish(`/${n}`, n));
    expect(() => router.publish('/over', 0)).toThrow(coded('ERR_OVERFLOW', 'other ids'));
    rx.tryRecv();
    expect(router.publish('/over', 0)).toBe(false);
  });

  test('1,000,000 sends wait on one sender', async () => {
    const tx = new Router().attachSender('/a');
    repeat(1_000_000, (n) => tx.send(n));
    await expect(tx.send('over')).rejects.toEqual(coded('ERR_OVERFLOW', 'Await your sends'));
  });

  test('a handler can have 1,024 sends accepted on the sender that is calling it', () => {
    const router = new Router({ buffer: Infinity });
    const tx = router.attachSender('/a');
    let accepted: boolean[] = [];
    router.subscribe('/a', (value) => value === 'go' && (accepted = range(1025).map((n) => tx.trySend(n))));
    tx.trySend('go');
    expect(accepted.indexOf(false)).toBe(1024);
  });

  test('a name has up to 256 characters', () => {
    expect(new Router({ name: 'x'.repeat(256) }).name).toHaveLength(256);
    expect(() => new Router({ name: 'x'.repeat(257) })).toThrow(coded('ERR_INVALID_ARGUMENT', '256'));
  });
});

describe('what publish keeps for an id', () => {
  function routerWithClock() {
    const router = new Router();
    const timers = new Map<() => void, boolean | undefined>();
    portOf(router).clock = {
      ...systemClock,
      after: (_ms, task, idle) => {
        timers.set(task, idle);
        return () => timers.delete(task);
      },
    };
    const tick = () => [...timers.keys()].forEach((task) => timers.delete(task) && task());
    return { router, timers, tick };
  }

  test('goes when the id falls idle, timer and all, and ends no receiver', () => {
    const { router, timers, tick } = routerWithClock();
    const rx = router.attachReceiver('/*');
    for (const id of ['/busy', '/once', pathId('/typed', { type: 'T' })]) router.publish(id, 1);
    expect([...timers.values()]).toEqual([true]);
    tick();
    router.publish('/busy', 2);
    tick();
    expect(router.stats().publishers).toBe(1);
    repeat(4, () => rx.tryRecv());
    tick();
    expect([router.stats().publishers, router.stats().sent, timers.size, rx.closed]).toEqual([
      0,
      4,
      0,
      false,
    ]);
  });

  test('stays while messages wait', () => {
    const { router, tick } = routerWithClock();
    const rx = router.attachReceiver('/a', { buffer: 0 });
    router.publish('/a', 1);
    repeat(5, tick);
    router.publish('/a', 2);
    expect([rx.tryRecv(), rx.tryRecv()]).toEqual([1, 2]);
  });

  test('goes with the router', async () => {
    const { router, timers } = routerWithClock();
    router.publish('/a', 1);
    await router.close();
    expect(timers.size).toBe(0);
  });

  test('is bounded in a loop that lets no timer run', async () => {
    const router = new Router({ ids: intId });
    repeat(100_000, (n) => router.publish(n, n));
    expect(router.stats().publishers).toBeLessThan(40_000);
    await router.settled();
    expect(router.stats().publishers).toBe(0);
  });
});
