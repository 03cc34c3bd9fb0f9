import { connect } from '@chanmesh/proxy';
import { Router } from '@chanmesh/router';
import { portOf } from '@chanmesh/router/extension';
import { call, callAll, defineCall, serve } from '@chanmesh/rpc';
import { AsyncLocalStorage } from 'node:async_hooks';
import { z } from 'zod';
import { allFaults, link, router, settle } from '../../proxy/test/mesh/scene.js';
import { aborted, deferred, never } from './support.js';
import { topologies } from './topologies.js';

async function all<T>(outcomes: AsyncIterable<T>) {
  const list = [];
  for await (const outcome of outcomes) list.push(outcome);
  return list;
}

describe.each(topologies)('over %s', (_, build) => {
  test('a call has its headers at the server, and callAll reaches each server once', async () => {
    const { near, far, prefix } = await build();
    for (const n of [1, 2]) serve(far, '/f', (_args, { headers }) => [n, headers?.k ?? 'none']);
    await far.settled();
    const headers = { k: 'v' };
    expect(await call(near, `${prefix}/f`, 0, { headers })).toEqual([expect.any(Number), 'v']);
    expect(await call(near, `${prefix}/f`)).toEqual([expect.any(Number), 'none']);
    await expect(call(near, `${prefix}/f`, 0, { headers: { k: 1 as never } })).rejects.toThrow(
      /must be a string/,
    );
    const outcomes = await all(callAll(near, `${prefix}/f`, 0, { headers }));
    expect(outcomes.map(({ value }) => value).sort()).toEqual([
      [1, 'v'],
      [2, 'v'],
    ]);
    expect(await all(callAll(near, `${prefix}/none`))).toEqual([]);
  });
});

describe('through a hub', () => {
  let caller: Router, hub: Router, sites: [Router, Router, Router];
  beforeEach(async () => {
    [caller, hub, ...sites] = ['caller', 'hub', 'a', 'b', 'c'].map(
      (name) => new Router({ name }),
    ) as never as [Router, Router, ...typeof sites];
    for (const leaf of [caller, ...sites]) await connect(leaf, hub);
  });
  afterEach(() => Promise.all([caller, hub, ...sites].map((each) => each.close())));

  test('each outcome says whose it is, and comes as soon as it is known', async () => {
    const stats = defineCall('/stats', { result: z.number() });
    serve(caller, stats, () => 0);
    serve(hub, '/stats', () => 'not a number');
    serve(sites[0], stats, () => 1);
    serve(sites[1], stats, () => Promise.reject(new Error('broken')));
    serve(sites[2], stats, never);
    const outcomes = await all(callAll(caller, stats, undefined, { timeout: 1000 }));
    const byName = Object.fromEntries(
      outcomes.map(({ from, value, error }) => [from?.name ?? 'here', error ?? value]),
    );
    expect(byName).toEqual({
      here: 0,
      hub: expect.objectContaining({ code: 'ERR_SCHEMA' }),
      a: 1,
      b: expect.objectContaining({ message: 'broken' }),
      c: expect.objectContaining({ code: 'ERR_TIMEOUT' }),
    });
    expect(outcomes.at(-1)!.from!.name).toBe('c');
  });

  test.each(['here', 'elsewhere'])(
    'a full server %s holds up no other, and is called once it has room',
    async (where) => {
      const [started, gate] = [deferred(), deferred()];
      const slow = async (first: boolean) => (first && (started.resolve(), await gate.promise), 'slow');
      serve(where === 'here' ? caller : sites[0], '/f', slow, { concurrency: 1 });
      const first = call(caller, '/f', true, { wait: true });
      await started.promise;
      serve(sites[1], '/f', () => 'quick');
      const values = [];
      for await (const { value } of callAll(caller, '/f', false)) {
        values.push(value);
        gate.resolve();
      }
      expect([values, await first]).toEqual([['quick', 'slow'], 'slow']);
    },
  );

  test('a server that stays full times out, and did not run', async () => {
    serve(caller, '/f', never, { concurrency: 1 });
    call(caller, '/f').catch(() => undefined);
    const [outcome] = await all(callAll(caller, '/f', undefined, { timeout: 50 }));
    expect(outcome!.error).toMatchObject({
      code: 'ERR_TIMEOUT',
      message: expect.stringContaining('did not run'),
    });
  });

  test.each(['leaving', 'aborting'])(
    '%s cancels the calls that are left, and no sender stays',
    async (how) => {
      const [started, cancelled] = [deferred(), deferred()];
      serve(sites[0], '/f', () => started.promise);
      serve(
        sites[1],
        '/f',
        (_args, { signal }) => (started.resolve(), aborted(signal).then(() => cancelled.resolve())),
      );
      const stop = new AbortController();
      const read = async () => {
        for await (const outcome of callAll(caller, '/f', undefined, { signal: stop.signal })) {
          if (how === 'leaving') return outcome.from!.name;
          stop.abort('enough');
        }
      };
      expect(await read().catch((reason) => reason)).toBe(how === 'leaving' ? 'a' : 'enough');
      await cancelled.promise;
      await caller.settled();
      expect(caller.stats().publishers).toBe(0);
    },
  );

  test("each call is made in the caller's async context", async () => {
    const [storage, contexts] = [new AsyncLocalStorage<string>(), [] as unknown[]];
    portOf(caller).intercept({
      send: (_operation, _id, headers, proceed) => (contexts.push(storage.getStore()), proceed(headers)),
      handle: (_operation, _attached, _id, _headers, proceed) => proceed(),
    });
    for (const site of sites) serve(site, '/f', () => 1);
    await sites[2].settled();
    await storage.run('request', () => all(callAll(caller, '/f')));
    expect(contexts).toEqual(['request', 'request', 'request']);
  });

  test('a streamed result outlasts the loop', async () => {
    serve(sites[0], '/f', async function* () {
      yield* [1, 2, 3];
    });
    const [outcome] = await all(callAll<undefined, AsyncIterable<number>>(caller, '/f'));
    expect(await all(outcome!.value!)).toEqual([1, 2, 3]);
  });

  test('it ends when its router closes, and refuses a key', async () => {
    const started = deferred();
    serve(sites[0], '/f', () => (started.resolve(), never()));
    await expect(all(callAll(caller, '/f', 0, { key: 1 } as never))).rejects.toThrow(/neither key nor wait/);
    const outcomes = all(callAll(caller, '/f'));
    await started.promise;
    await caller.close();
    expect(await outcomes).toMatchObject([{ error: { code: 'ERR_CLOSED' } }]);
  });
});

describe('with a frozen router', () => {
  async function scene(stall: number) {
    const [caller, hub, healthy, frozen] = ['caller', 'hub', 'healthy', 'frozen'].map((name) =>
      router(name),
    ) as [Router, Router, Router, Router];
    for (const leaf of [caller, healthy]) await link(hub, leaf);
    const { wire } = await link(hub, frozen, { timeouts: { stall } });
    serve(healthy, '/f', () => 1);
    serve(healthy, '/g', () => 1);
    serve(frozen, '/f', () => 2);
    await settle();
    wire.other.stopReading();
    return caller;
  }

  test('the loop does not wait for it, and says that a server may be missing only if one may', async () => {
    const caller = await scene(50);
    expect(await all(callAll(caller, '/f'))).toMatchObject([
      { value: 1 },
      { from: undefined, error: { code: 'ERR_LINK_LOST' } },
    ]);
    expect(await all(callAll(caller, '/g'))).toMatchObject([{ value: 1 }]);
    expect(allFaults()).toEqual([]);
  });

  test('a timeout during the search says so', async () => {
    const outcomes = await all(callAll(await scene(20_000), '/f', undefined, { timeout: 300 }));
    expect(outcomes).toContainEqual({
      from: undefined,
      error: expect.objectContaining({ code: 'ERR_TIMEOUT' }),
    });
  });
});
