import { connect, globFilter, mount } from '@chanmesh/proxy';
import { pathId } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import { headers } from '@nats-io/transport-node';
import { describeWithNats, startRelay } from '../../../tools/test-support/nats-server.js';
import { range, sorted, until } from './fleet.js';
import { failing, useHubs } from './hubs.js';

const never = () => new Promise(() => {});
const QUICK = { timeouts: { stall: 100 } };

describeWithNats("leaves' calls over NATS", () => {
  const { fleet, hub, leaf, frailLeaf } = useHubs();

  test('each runs once, and the servers of all hubs and their leaves share them', async () => {
    const [a, b, c] = [await hub(), await hub(), await hub()];
    const caller = await leaf(a);
    const servers = [await leaf(b), await leaf(b), await leaf(b), b, await leaf(c)];
    const ran = servers.map(() => [] as number[]);
    for (const [index, router] of servers.entries()) {
      serve(router, '/math/*', (n: number, { id }) => ran[index]!.push(n) && `${id.value} ${n}`);
      await router.settled();
    }
    // A hub that is busy would not wait long for the last of its leaves to answer its search.
    await Promise.all(range(30).map((n) => call(caller, '/math/echo', n)));
    await fleet.settle();
    for (const values of ran) values.length = 0;
    const results = await Promise.all(range(2500).map((n) => call(caller, '/math/echo', n)));
    expect(results).toEqual(range(2500).map((n) => `/math/echo ${n}`));
    expect(sorted(ran.flat())).toEqual(range(2500));
    for (const { length } of ran) expect(length).toBeGreaterThan(380);
    expect(await call(a, '/math/own', 1)).toBe('/math/own 1');
  });

  test('a server in the mesh is used first, also over a link between hubs', async () => {
    const [a, b, c] = [await hub(), await hub(), await hub()];
    await connect(a, b);
    const [caller, near, far] = [await leaf(a), await leaf(b), await leaf(c)];
    const nearServer = serve(near, '/who', () => new Date(0));
    serve(far, '/who', () => 'far');
    await fleet.settle();
    const answers = () => Promise.all(range(20).map(() => call(caller, '/who')));
    expect(await answers()).toEqual(range(20).map(() => new Date(0)));
    await nearServer.close();
    expect(await answers()).toEqual(range(20).map(() => 'far'));
  });

  test('plain clients request and reply', async () => {
    const [router, client] = [await leaf(await hub()), await fleet.client()];
    serve(router, '/add', ([x, y]: [number, number]) => ({ sum: x + y }));
    serve(router, '/fail', () => Promise.reject(new Error('no')));
    client.subscribe('echo', {
      callback: (_error, request) => void request.respond(`[${request.string()}]`),
    });
    await Promise.all([router.settled(), client.flush()]);
    expect((await client.request('add', '[1,2]')).string()).toBe('{"sum":3}');
    expect((await client.request('fail')).headers!.get('Nats-Service-Error')).toBe('no');
    expect((await client.request('add', '{oops')).headers!.get('Nats-Service-Error-Code')).toBe('400');
    expect(await call(router, '/echo', { n: 1 })).toEqual([{ n: 1 }]);
    await fleet.settle();
    expect(fleet.takeFaults()).toEqual([{ code: 'ERR_DECODE', id: '/add', count: 1 }]);
  });

  test('errors cross whole, and what NATS or a link cannot carry fails only its call', async () => {
    const small = { limits: { messageSize: 10_000 } };
    const [caller, server] = [await leaf(await hub(), small), await leaf(await hub())];
    let stopped = false;
    async function* count() {
      yield 1;
    }
    serve(server, '/fail', () => {
      throw Object.assign(new RangeError('too far', { cause: 1n }), { code: 'E_FAR', status: 416 });
    });
    serve(server, '/text', (length: number) => 'x'.repeat(length));
    serve(server, '/bigint', () => 1n);
    serve(
      server,
      '/stream',
      (_args, { signal }) => (signal.addEventListener('abort', () => (stopped = true)), count()),
    );
    await server.settled();
    const error = { name: 'RangeError', code: 'E_FAR', status: 416, cause: '1', remote: true };
    await expect(call(caller, '/fail')).rejects.toMatchObject(error);
    await failing(call(caller, '/text', 2 ** 20), 'ERR_TOO_LARGE');
    await failing(call(caller, '/text', 20_000), 'ERR_TOO_LARGE');
    await failing(call(caller, '/text', 1n), 'ERR_ENCODE');
    await failing(call(caller, '/bigint'), 'ERR_ENCODE');
    await failing(call(caller, '/text', 1, { key: 'k' }), 'ERR_UNSUPPORTED');
    await failing(call(caller, '/text', count()), 'ERR_UNSUPPORTED');
    await failing(call(caller, '/stream'), 'ERR_UNSUPPORTED');
    await until(() => stopped);
    expect(await call(caller, '/text', 2)).toBe('xx');
  });

  test.each(['across NATS', 'at the same hub', 'in the hub', 'in its own router'])(
    'with no server a call fails at once, or waits for one that comes %s',
    async (where) => {
      const [a, b] = [await hub(), await hub()];
      const caller = await leaf(a);
      await failing(call(caller, '/late'), 'ERR_NO_RESPONDER');
      const waiting = [caller, a].map((router) => call(router, '/late', 1, { wait: true }));
      const short = call(caller, '/none', 1, { wait: true, timeout: 150 });
      await expect(short).rejects.toThrow(/did not run/);
      const home = { 'across NATS': await leaf(b), 'at the same hub': await leaf(a), 'in the hub': a }[where];
      serve(home ?? caller, '/late', (n) => n);
      expect(await Promise.all(waiting)).toEqual([1, 1]);
    },
  );

  test('a call that NATS turns down goes to a server that has come to the mesh meanwhile', async () => {
    const [a, client] = [await hub(), await fleet.client()];
    const [caller, server] = [await leaf(a), await leaf(a)];
    const requests = client.subscribe('late')[Symbol.asyncIterator]();
    await client.flush();
    const calling = call(caller, '/late');
    const { value: request } = await requests.next();
    serve(server, '/late', () => 'near');
    await server.settled();
    request.respond('', { headers: headers(503, 'No Responders') });
    expect(await calling).toBe('near');
  });

  test("filters and mounts of the leaves' links hold, and a request goes on to a leaf that may have it", async () => {
    const filter = globFilter({ inward: { deny: ['/api/secret'] }, outward: { deny: ['/api/b'] } });
    const [a, strict, open] = [await hub({}, { filter }), await hub({}, { filter }), await hub()];
    const [caller, guarded] = [await leaf(a, { translator: mount('/far') }), await leaf(strict)];
    const mounted = await leaf(open, { translator: mount('/hub') });
    serve(guarded, '/api/*', () => 'guarded');
    serve(mounted, '/hub/api/{b,secret}', (_args, { id }) => id.value);
    serve(mounted, '/api/*', () => 'outside its mount');
    await fleet.settle();
    const answers = async (id: string) => [
      ...new Set(await Promise.all(range(30).map(() => call(caller, id)))),
    ];
    expect([await answers('/far/api/a'), await answers('/far/api/b')]).toEqual([['guarded'], ['/hub/api/b']]);
    await failing(call(caller, '/far/api/secret'), 'ERR_NO_RESPONDER');
    await failing(call(caller, '/api/a'), 'ERR_NO_RESPONDER');
  });

  test('a filter that changes its mind takes effect in both directions', async () => {
    let blocked = false;
    const filter = { blockInward: () => blocked, blockOutward: () => blocked };
    const [a, far, near] = [await fleet.bridged(), await fleet.bridged(), fleet.router()];
    const [link] = await connect(a, near, { filter });
    serve(near, '/near', () => 1);
    serve(far, '/far', () => 1);
    for (blocked of [false, true, false]) {
      await link.refilter();
      await fleet.settle();
      const outcomes = [call(near, '/far'), call(far, '/near')].map((each) => each.catch(({ code }) => code));
      expect(await Promise.all(outcomes)).toEqual(range(2).map(() => (blocked ? 'ERR_NO_RESPONDER' : 1)));
    }
  });

  test('a request that no leaf can take is not made again', async () => {
    const filter = globFilter({ outward: { deny: ['/api/b'] } });
    const client = await fleet.client();
    for (const each of [await hub({}, { filter }), await hub({}, { filter })])
      serve(await leaf(each), '/api/*', () => 0);
    const typed = await leaf(await hub());
    serve(typed, pathId('/api/b', { type: 'Old' }), () => 0);
    const seen = client.subscribe('api.b', { callback: () => {} });
    await fleet.settle();
    await failing(call(await leaf(await hub()), pathId('/api/b', { type: 'New' })), 'ERR_NO_RESPONDER');
    expect(seen.getReceived()).toBe(1);
    expect(new Set(fleet.takeFaults().map(({ code }) => code))).toEqual(new Set(['ERR_TYPE_MISMATCH']));
  });

  test('a new id for each call leaves a bounded number of streams', async () => {
    const [a, server] = [await fleet.bridged(), await leaf(await hub())];
    serve(server, '/users/*', (_args, { id }) => id.value);
    await server.settled();
    for (const from of range(10)) {
      const ids = range(500, from * 500).map((n) => `/users/${n}`);
      expect(await Promise.all(ids.map((id) => call(a, id)))).toEqual(ids);
    }
    await fleet.settle();
    expect(server.stats().streams).toBeLessThan(4700);
  });

  test('servers close and leave under load, and no call fails', async () => {
    const [a, b] = [await hub(), await hub()];
    const [caller, steady] = [await leaf(a), await leaf(await hub())];
    serve(steady, '/work', (n) => n);
    await steady.settled();
    let [made, going] = [0, true];
    const loops = range(8).map(async () => {
      while (going) expect(await call(caller, '/work', 7).finally(() => made++)).toBe(7);
    });
    for (let round = 0; round < 4; round++) {
      const guest = await leaf(b);
      let served = 0;
      const server = serve(guest, '/work', (n) => (served++, n));
      await until(() => served > 20);
      await (round % 2 ? server.close() : guest.link.close());
      const goal = made + 20;
      await until(() => made > goal);
    }
    going = false;
    await Promise.all(loops);
  });

  test('a call fails when its leaf dies, and one from a leaf that dies frees its place', async () => {
    const [a, b] = [
      await hub({ limits: { calls: 1 } }, { resumeTimeout: 0 }),
      await hub({}, { resumeTimeout: 0 }),
    ];
    const [doomed, caller] = [await frailLeaf(a, { resumeTimeout: 0 }), await leaf(a)];
    const server = await frailLeaf(b, { resumeTimeout: 0 });
    let started = 0;
    serve(server, '/stuck', () => (started++, never()));
    await server.settled();
    const first = failing(call(doomed, '/stuck'), 'ERR_LINK_LOST');
    await until(() => started === 1);
    const second = failing(call(caller, '/stuck'), 'ERR_LINK_LOST');
    doomed.die();
    await until(() => started === 2);
    server.die();
    await Promise.all([first, second]);
    await fleet.settle();
    await failing(call(caller, '/stuck'), 'ERR_NO_RESPONDER');
    for (const { code } of fleet.takeFaults()) expect(code).toBe('ERR_LINK_LOST');
  });

  test('a frozen leaf holds up no other, at its hub or another', async () => {
    const [a, b, c] = [await hub(), await hub({ timeouts: { call: 400 } }, QUICK), await hub()];
    const [caller, frozen, neighbour, far] = [
      await leaf(a),
      await frailLeaf(b),
      await leaf(b),
      await leaf(c),
    ];
    let signal: AbortSignal | undefined;
    serve(frozen, '/{near,far}/*', () => 'frozen');
    serve(frozen, '/only', (_args, context) => ((signal = context.signal), never()));
    serve(neighbour, '/near/*', () => 'neighbour');
    serve(far, '/far/*', () => 'far');
    await fleet.settle();
    const cut = failing(call(caller, '/only'), 'ERR_TIMEOUT');
    await until(() => signal);
    const thaw = frozen.freeze();
    await call(caller, '/near/first').catch(() => undefined);
    await cut;
    const answers = async (id: string) => [
      ...new Set(await Promise.all(range(40).map(() => call(caller, id)))),
    ];
    expect([await answers('/near/a'), await answers('/far/a')]).toEqual([['neighbour'], ['far']]);
    thaw();
    await until(() => signal!.aborted);
  });

  test('one leaf cannot take all the places for calls, and what it gives up meanwhile is not sent', async () => {
    const [a, client] = [await hub({ limits: { calls: 8 } }), await fleet.client()];
    const [greedy, modest] = [await leaf(a), await leaf(a)];
    const silent = client.subscribe('silent', { callback: () => {} });
    client.subscribe('echo', { callback: (_error, request) => void request.respond(request.data) });
    await client.flush();
    const [early, late] = [new AbortController(), new AbortController()];
    const calls = range(50).map((n) =>
      call(greedy, '/silent', n, { signal: (n < 4 ? early : late).signal }).catch(String),
    );
    await until(() => silent.getReceived() === 4);
    expect(await call(modest, '/echo', 1)).toBe(1);
    late.abort();
    early.abort();
    await Promise.all(calls);
    expect(await call(greedy, '/echo', 2)).toBe(2);
    await fleet.settle();
    expect(silent.getReceived()).toBe(4);
  });

  test('requests past the pending limit are refused, and leave room for other ids', async () => {
    const [a, server] = [await fleet.bridged(), await leaf(await hub({ limits: { pendingMessages: 8 } }))];
    const answers: (() => void)[] = [];
    serve(server, '/slow', () => new Promise<void>((resolve) => answers.push(resolve)));
    serve(server, '/quick', () => 1);
    await server.settled();
    const slow = range(4).map(() => call(a, '/slow'));
    await failing(call(a, '/slow'), 'ERR_OVERFLOW');
    expect(await Promise.all(range(2).map(() => call(a, '/quick')))).toEqual([1, 1]);
    await until(() => answers.length === 4);
    for (const answer of answers) answer();
    await Promise.all(slow);
    await fleet.settle();
    expect(fleet.takeFaults()).toEqual([{ code: 'ERR_SLOW_PEER', id: '/slow', count: 1 }]);
  });

  test('an outage fails the calls under way, and later ones wait it out', async () => {
    const relay = fleet.own(await startRelay(fleet.server));
    const a = await hub({}, {}, await fleet.client([relay]));
    const [caller, server] = [await leaf(a), await leaf(await hub())];
    let started = false;
    serve(server, '/work', (stuck) => (stuck ? ((started = true), never()) : 'done'));
    await server.settled();
    const cut = failing(call(caller, '/work', true), 'ERR_LINK_LOST');
    await until(() => started);
    relay.cut();
    await cut;
    const later = call(caller, '/work', false);
    await caller.settled();
    relay.mend();
    expect(await later).toBe('done');
    await server.close();
  });

  describe.each(['bridge', 'hub'])('when a %s closes', (what) => {
    test.each(['answered', 'unanswered'])('calls in flight are %s, in both directions', async (fate) => {
      const [closing, other] = [
        await hub({ timeouts: { drain: fate === 'answered' ? 5000 : 200 } }),
        await hub(),
      ];
      const [near, far] = [await leaf(closing), await leaf(other)];
      const answers: ((result: number) => void)[] = [];
      serve(near, '/near', () => new Promise((resolve) => answers.push(resolve)));
      serve(far, '/far', () => new Promise((resolve) => answers.push(resolve)));
      await fleet.settle();
      const outcomes = [call(near, '/far'), call(far, '/near')].map((each) => each.catch(({ code }) => code));
      await until(() => answers.length === 2);
      const closed = (what === 'hub' ? closing : closing.bridge).close().catch(({ code }) => code);
      await until(() => (what === 'hub' ? near.link.state !== 'open' : closing.bridge.state !== 'open'));
      if (fate === 'answered') for (const answer of answers) answer(7);
      expect(await Promise.all(outcomes)).toEqual(
        fate === 'answered' ? [7, 7] : ['ERR_CLOSED', 'ERR_CLOSED'],
      );
      expect(await closed).toBe(fate === 'unanswered' && what === 'bridge' ? 'ERR_TIMEOUT' : undefined);
      await fleet.settle();
      await failing(call(near, '/far'), 'ERR_NO_RESPONDER');
      await failing(call(far, '/near'), 'ERR_NO_RESPONDER');
      await far.close();
      const refusal = { code: 'ERR_MESSAGES_LOST', id: '/near', count: 1 };
      expect(fleet.takeFaults()).toEqual(fate === 'answered' ? [] : [refusal]);
    });
  });

  test('a frozen leaf with nothing under way does not keep a bridge from closing', async () => {
    const a = await hub({}, QUICK);
    const frozen = await frailLeaf(a);
    await failing(call(frozen, '/none'), 'ERR_NO_RESPONDER');
    const thaw = frozen.freeze();
    await a.bridge.close();
    thaw();
  });
});
