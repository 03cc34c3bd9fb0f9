import { intId, pathId, Router } from '@chanmesh/router';
import { portOf } from '@chanmesh/router/extension';
import { call, channel, defineCall, serve } from '@chanmesh/rpc';
import fc from 'fast-check';
import { getEventListeners } from 'node:events';
import { z } from 'zod';
import { Deadlines } from '../src/calling/deadlines.js';
import { collect, counter, deferred, each, first, never, newRouter, range, turn } from './support.js';

function manualClock() {
  const timers = new Set<{ at: number; task: () => void }>();
  let now = 0;
  return {
    started: 0,
    now: () => now,
    random: Math.random,
    defer: queueMicrotask,
    after(ms: number, task: () => void) {
      const timer = { at: now + ms, task };
      this.started++;
      timers.add(timer);
      return () => void timers.delete(timer);
    },
    advance(ms: number) {
      for (const end = now + ms; now < end;) {
        now++;
        for (const timer of [...timers]) if (timer.at <= now && timers.delete(timer)) timer.task();
      }
    },
  };
}

test('within a router values and errors pass by reference, cycles included', async () => {
  const router = newRouter();
  const loop: Record<string, unknown> = { bytes: new Uint8Array(4), map: new Map([[1, 2]]) };
  loop.left = loop.right = loop;
  const error = new (class Mine extends Error {})();
  serve(router, '/f', (value, { peer }) => (value ? { value, peer } : Promise.reject(error)));
  const reply = await call<unknown, Record<string, unknown>>(router, '/f', loop);
  expect(reply.value).toBe(loop);
  expect(reply.peer).toBeUndefined();
  await expect(call(router, '/f')).rejects.toBe(error);
});

test('channels are found in maps and sets, and the value that held them is not changed', async () => {
  const router = newRouter();
  const source = each([1]);
  const args = { map: new Map([['a', source]]), set: new Set([source]) };
  serve(router, '/f', async ({ map, set }: typeof args) => [
    set.has(map.get('a')!),
    await collect(map.get('a')!),
  ]);
  expect(await call(router, '/f', args)).toEqual([true, [1]]);
  expect(args.map.get('a')).toBe(source);
});

test('a handler can call its own id', async () => {
  const router = newRouter();
  const sum = defineCall<number, number>('/sum');
  serve(router, sum, async (n): Promise<number> => n && n + (await call(router, sum, n - 1)));
  expect(await call(router, sum, 2000)).toBe(2001000);
});

test('other kinds of id work, and the schema of an id checks the arguments', async () => {
  const router = new Router({ ids: intId });
  serve(router, intId(7, { schema: z.string() }), (text) => text.length);
  expect(await call(router, defineCall<string, number, number>(7), 'abc')).toBe(3);
  await expect(call(router, 7, 1)).rejects.toMatchObject({ code: 'ERR_SCHEMA' });
  await router.close();
});

test('a definition gives both sides their types', async () => {
  const router = newRouter();
  const add = defineCall<{ a: number }, number>(pathId('/add'));
  // @ts-expect-error the result must be a number
  await serve(router, add, () => 'text').close();
  serve(router, add, ({ a }) => a + 1);
  const sum: number = await call(router, add, { a: 1 });
  // @ts-expect-error a must be a number
  const text = await call(router, add, { a: '1' });
  expect([sum, text]).toEqual([2, '11']);
});

test('an id with another scope gets a caller of its own', async () => {
  const router = newRouter();
  serve(router, '/f', () => 1);
  expect(await call(router, '/f')).toBe(1);
  await expect(call(router, pathId('/f', { scope: 'remote' }))).rejects.toMatchObject({
    code: 'ERR_NO_RESPONDER',
  });
});

test.each([
  { timeout: -1 },
  { timeout: '5' },
  { timout: 5 },
  { key: {} },
  { signal: {} },
  { buffer: 0 },
  { buffer: 4097 },
])('call refuses the options %j', async (options) => {
  await expect(call(newRouter(), '/f', 1, options as object)).rejects.toMatchObject({
    code: 'ERR_INVALID_ARGUMENT',
  });
});

test('bad use is refused in so many words', async () => {
  const router = newRouter();
  expect(() => serve(router, '/f', 1 as never)).toThrow('must be a function');
  expect(() => serve(router, '/f', () => 1, { concurrency: 0 })).toThrow('concurrency');
  expect(() => defineCall('/f', { args: {} as never })).toThrow('Standard Schema');
  await expect(call(router, '/f/*')).rejects.toMatchObject({ code: 'ERR_WILDCARD_SENDER' });
  const waiting = call(router, '/f', 1, { wait: true }).catch((error: unknown) => error);
  await router.close();
  expect(await waiting).toMatchObject({ code: 'ERR_CLOSED' });
  await expect(call(router, '/f')).rejects.toMatchObject({ code: 'ERR_CLOSED' });
});

test('calls share one listener on a signal, and leave none', async () => {
  const router = newRouter();
  const gate = deferred();
  serve(router, '/f', () => gate.promise);
  const { signal } = new AbortController();
  const calls = range(50).map(() => call(router, '/f', 1, { signal }));
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  gate.resolve();
  await Promise.all(calls);
  expect(getEventListeners(signal, 'abort')).toHaveLength(0);
});

test('a chosen concurrency holds while an abandoned handler runs on', async () => {
  const router = newRouter();
  const gate = deferred();
  const handler = jest.fn(() => gate.promise);
  serve(router, '/f', handler, { concurrency: 1 });
  await expect(call(router, '/f', 1, { timeout: 1 })).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
  const next = call(router, '/f');
  await turn();
  expect(handler).toHaveBeenCalledTimes(1);
  gate.resolve();
  await next;
});

test('calls share a timer, and an idle caller is closed while a busy one stays', async () => {
  const router = newRouter();
  const clock = (portOf(router).clock = manualClock());
  serve(router, '/*', (hang) => hang && never());
  for (let n = 0; n < 100; n++) await call(router, '/quick', false, { timeout: 1000 });
  expect(clock.started).toBe(2);
  call(router, '/slow', true).catch(() => undefined);
  expect(router.stats().publishers).toBe(2);
  clock.advance(10_000);
  expect(router.stats().publishers).toBe(1);
  expect(await call(router, '/quick', false)).toBe(false);
});

test('calls to ever new ids keep a bounded number of callers', async () => {
  const router = newRouter();
  serve(router, '/*', () => 1);
  for (const n of range(9000)) await call(router, `/${n}`);
  expect(router.stats().publishers).toBeLessThanOrEqual(4096);
});

test('each deadline that is not removed expires at its time', () => {
  const plans = fc.array(fc.record({ ms: fc.integer({ min: 1, max: 300 }), removed: fc.boolean() }), {
    size: 'medium',
  });
  const property = fc.property(plans, (plan) => {
    const clock = manualClock();
    const deadlines = new Deadlines(clock);
    const expiredAt = plan.map(() => -1);
    const entries = plan.map(({ ms }, index) => {
      const entry = { deadline: 0, slot: -1, expire: () => void (expiredAt[index] = clock.now()) };
      deadlines.add(entry, ms);
      return entry;
    });
    plan.forEach(({ removed }, index) => removed && deadlines.remove(entries[index]!));
    clock.advance(300);
    expect(expiredAt).toEqual(plan.map(({ ms, removed }) => (removed ? -1 : ms)));
  });
  fc.assert(property, { seed: 6, numRuns: 60 });
});

describe('limits', () => {
  test('10,000 channels can be live, and no more until one ends', async () => {
    const router = newRouter();
    const open = defineCall<number, AsyncIterable<number>[]>('/open');
    serve(router, open, (count) => range(count).map(() => each([1])));
    const all = await call(router, open, 10_000);
    await expect(call(router, open, 1)).rejects.toMatchObject({ code: 'ERR_LIMIT' });
    await collect(all[0]!);
    expect(await call(router, open, 1)).toHaveLength(1);
  });

  test('channels nest 64 deep, and no deeper', async () => {
    const router = newRouter();
    const nest = (depth: number): unknown => (depth === 0 ? 'core' : each([nest(depth - 1)]));
    serve(router, '/nest', nest);
    const dig = async (depth: number) => {
      let value = await call(router, '/nest', depth);
      while (value !== 'core') value = await first(value as AsyncIterable<unknown>);
      return value;
    };
    expect(await dig(64)).toBe('core');
    await expect(dig(65)).rejects.toMatchObject({ code: 'ERR_LIMIT' });
  });

  test('100,000 sends can wait on a send end, and no more', async () => {
    const [tx, rx] = channel<number>({ buffer: 1 });
    const sends = range(100_001).map((n) => tx.send(n));
    await expect(tx.send(-1)).rejects.toMatchObject({ code: 'ERR_OVERFLOW' });
    void tx.close();
    expect((await collect(rx)).length).toBe(100_001);
    await sends.at(-1);
  });

  test('the largest buffer is allowed', async () => {
    const router = newRouter();
    const source = counter();
    serve(router, '/f', () => source);
    const values = await call<unknown, AsyncIterable<number>>(router, '/f', 1, { buffer: 4096 });
    await first(values);
    await turn();
    expect(source.pulled).toBe(4096);
  });
});

test('an aborted send on a channel is withdrawn', async () => {
  const [tx, rx] = channel<number>({ buffer: 1 });
  const controller = new AbortController();
  await tx.send(1);
  const second = tx.send(2, { signal: controller.signal });
  void tx.send(3);
  void tx.close();
  controller.abort();
  await expect(second).rejects.toMatchObject({ name: 'AbortError' });
  expect(await collect(rx)).toEqual([1, 3]);
});
