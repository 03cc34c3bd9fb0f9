import { dial, listen, type ListenOptions } from '@chanmesh/node';
import { type AuthRequest, globFilter, mount } from '@chanmesh/proxy';
import { type Id, roundRobin, type Router } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import { hold, watch } from '@chanmesh/state';
import { faultsOf, firstFlaw, startLoad } from './support/load.js';
import { codeOf, expectDelivery, newRouter, next, QUICKLY, relayTo, TCP } from './support/scene.js';

const turn = () => new Promise((resolve) => setImmediate(resolve, 0));

describe('a grant that expires', () => {
  async function hubWith(authenticate: ListenOptions['authenticate']) {
    const [hub, client] = [newRouter(), newRouter()];
    return { hub, client, listener: await listen(hub, TCP, { authenticate }) };
  }
  const brief = ({ token }: AuthRequest) => token !== 'bad' && { identity: 'ann', expires: Date.now() + 600 };

  test('is renewed over the live link, with no gap in delivery', async () => {
    const seen: unknown[] = [];
    let renewed!: () => void;
    const thrice = new Promise<void>((resolve) => (renewed = resolve));
    const { hub, client, listener } = await hubWith((peer) => {
      if (seen.push(peer.token) === 4) renewed();
      return { expires: Date.now() + 1000, ...(seen.length > 1 && { trusted: false, relay: true }) };
    });
    let count = 0;
    await dial(client, listener.url, { token: async () => `token ${++count}` });
    const troubles = jest.fn();
    for (const id of [hub.sys.connect, hub.sys.connError]) hub.subscribe(id, troubles);
    const load = await startLoad('publish', hub, client);
    await thrice;
    expect(firstFlaw(load.got, await load.stop())).toBeUndefined();
    expect([seen.slice(0, 4), troubles.mock.calls]).toEqual([[1, 2, 3, 4].map((n) => `token ${n}`), []]);
  });

  const then =
    (later: () => string, calls = 0) =>
    () =>
      calls++ === 0 ? 'good' : later();
  test.each([
    ['is a string', () => 'good'],
    ['is then refused', () => then(() => 'bad')],
  ])('ends the link with ERR_AUTH if the token %s', async (_, make) => {
    const { client, listener } = await hubWith(brief);
    const link = await dial(client, listener.url, { token: make(), ...QUICKLY });
    expect(await Promise.all([listener.links[0]!.closed, link.closed])).toMatchObject(
      Array(2).fill({ code: 'ERR_AUTH' }),
    );
  });

  test('ends while the token cannot be fetched, and the dialler is back once it can', async () => {
    const { hub, client, listener } = await hubWith(brief);
    let down = false;
    await dial(client, listener.url, { token: () => (down ? JSON.parse('') : 'good'), ...QUICKLY });
    down = true;
    expect(await listener.links[0]!.closed).toMatchObject({ code: 'ERR_AUTH' });
    for (let tries = 0; tries < 3; tries++) await next(client, client.sys.connError);
    down = false;
    await next(client, client.sys.ready);
    await expectDelivery(client, hub);
  });

  test('is renewed although one call of the token function never returns', async () => {
    let renewed!: () => void;
    const done = new Promise<void>((resolve) => (renewed = resolve));
    const { client, listener } = await hubWith(
      ({ token }) => (token === '3' && renewed(), { expires: Date.now() + 2000 }),
    );
    let calls = 0;
    await dial(client, listener.url, {
      token: () => (++calls === 2 ? new Promise(() => undefined) : String(calls)),
    });
    const [link] = listener.links;
    await done;
    expect(link!.state).toBe('open');
  });

  test('is judged anew when the link resumes', async () => {
    let demoted = false;
    const { hub, client, listener } = await hubWith(() => ({
      expires: Date.now() + 600_000,
      filter: globFilter({ outward: { deny: [demoted ? '/admin' : '/none'] } }),
    }));
    const relay = await relayTo(listener.url);
    const receiver = client.attachReceiver('/*');
    await dial(client, relay.url, QUICKLY);
    demoted = true;
    relay.cut();
    await next(client, client.sys.connect);
    await hub.settled();
    for (const id of ['/admin', '/open']) hub.publish(id, id);
    expect(await receiver.recv()).toBe('/open');
  });

  test('is not renewed for another identity', async () => {
    const { client, listener } = await hubWith(({ token }) => ({
      identity: token,
      expires: Date.now() + 600,
    }));
    await dial(client, listener.url, { token: then(() => 'mallory') });
    expect(await listener.links[0]!.closed).toMatchObject({ code: 'ERR_AUTH' });
  });

  test("takes on the new grant's filter", async () => {
    const { hub, client, listener } = await hubWith(({ token }) => ({
      expires: Date.now() + 1000,
      filter: { blockInward: ({ value }) => token === 'good' && value === '/admin' },
    }));
    await dial(client, listener.url, { token: then(() => 'better') });
    await expectDelivery(client, hub, '/admin');
  });

  test.each([
    ['trusted', { trusted: true }, {}],
    ['shareIdentities', { shareIdentities: true }, {}],
    ['mount', { translator: mount('/a') }, { translator: mount('/b') }],
    ['limits', {}, { limits: { ids: 10 } }],
  ])('takes a new link if its %s changes', async (_, before, after) => {
    const { client, listener } = await hubWith(({ token }) => ({
      expires: Date.now() + 1000,
      ...(token === 'good' ? before : after),
    }));
    const link = await dial(client, listener.url, { token: then(() => 'other'), ...QUICKLY });
    const [ending] = await Promise.all([listener.links[0]!.closed, next(client, client.sys.ready)]);
    expect([ending?.message, link.state]).toEqual([expect.stringContaining('takes a new link'), 'open']);
  });

  test.each([Date.now() / 1000, '1h'])('is refused with an expires of %j', async (expires) => {
    const { client, listener } = await hubWith(() => ({ expires: expires as number }));
    await expect(dial(client, listener.url)).rejects.toThrow();
  });

  test.each([
    [['good', 'bad', 'good'], 'open'],
    [['good', 'bad', 'bad'], 'closed'],
  ])('a refused redial asks once more: with %j the link is %s', async (tokens, state) => {
    const { client, listener } = await hubWith(({ token }) => token === 'good');
    const relay = await relayTo(listener.url);
    const left = [...tokens];
    const link = await dial(client, relay.url, { token: () => left.shift()!, ...QUICKLY });
    relay.cut();
    await Promise.race([link.closed, next(client, client.sys.connect)]);
    expect([link.state, left]).toEqual([state, []]);
  });
});

describe('refilter', () => {
  async function room(allowedAtFirst: boolean, direction: 'blockInward' | 'blockOutward') {
    const [hub, user, other] = [newRouter(), newRouter(), newRouter()];
    let allowed = allowedAtFirst;
    const filter = { [direction]: ({ value }: { value: string }) => !allowed && value !== '/probe' };
    const listener = await listen(hub, TCP, { authenticate: ({ token }) => (token ? { filter } : true) });
    const relay = await relayTo(listener.url);
    await dial(user, relay.url, { token: 'user' });
    await dial(other, listener.url);
    const [from, to] = direction === 'blockInward' ? [user, other] : [other, user];
    const allow = (now: boolean) => ((allowed = now), listener.links[0]!.refilter());
    return { hub, from, to, allow, relay };
  }

  function flood(send: () => unknown) {
    let running = true;
    void (async () => {
      while (running) await Promise.all([send(), turn()]);
    })().catch(() => undefined);
    return () => (running = false);
  }

  const senders: Record<string, (from: Router) => () => unknown> = {
    publish: (from) => () => from.publish('/x', 1),
    send:
      (from, sender = from.attachSender('/x')) =>
      () =>
        sender.send(1),
    'round-robin':
      (from, sender = from.attachSender('/x', { dispatch: roundRobin })) =>
      () =>
        sender.send(1),
  };

  describe.each(['blockInward', 'blockOutward'] as const)('with %s', (direction) => {
    test.each(Object.keys(senders))('lets %s cross, stops it, and lets it cross again', async (how) => {
      const { hub, from, to, allow } = await room(false, direction);
      const got = jest.fn();
      to.subscribe('/x', got);
      const stop = flood(senders[how]!(from));
      for (let round = 0; round < 2; round++) {
        await expectDelivery(from, to);
        expect(got).not.toHaveBeenCalled();
        await Promise.all([next(to, '/x'), allow(true)]);
        await allow(false);
        // What had come in before may still be on its way from the hub.
        if (direction === 'blockInward') await expectDelivery(hub, to);
        got.mockClear();
      }
      stop();
    });

    test('ends an open call stream at both ends', async () => {
      const { from, to, allow } = await room(true, direction);
      const ended = new Promise<void>((resolve) =>
        serve(to, '/x', async function* () {
          try {
            for (;;) yield await turn();
          } finally {
            resolve();
          }
        }),
      );
      await to.settled();
      const stream = await call<null, AsyncIterable<unknown>>(from, '/x', null);
      const items = stream[Symbol.asyncIterator]();
      await items.next();
      const reading = (async () => {
        while (!(await items.next()).done);
      })();
      await Promise.all([
        allow(false),
        ended,
        expect(reading).rejects.toMatchObject({ code: 'ERR_LINK_LOST' }),
      ]);
      await expect(call(from, '/x', null)).rejects.toMatchObject({ code: 'ERR_NO_RESPONDER' });
    });
  });

  test('drops the backlog of a peer that has stopped reading, and does not wait for it', async () => {
    const { hub, to, allow, relay } = await room(true, 'blockOutward');
    const got = jest.fn();
    const faults = faultsOf(hub);
    to.subscribe('/x', got);
    await to.settled();
    const resume = relay.pause();
    for (let n = 0; n < 50_000; n++) hub.publish('/x', n);
    await allow(false);
    resume();
    const last = next(to, '/probe');
    await to.settled();
    hub.publish('/probe', 0);
    await last;
    expect([got.mock.calls.length < 10_000, faults]).toEqual([true, []]);
  });
});

test('abort ends a link and its streams at once, and the dialler does not come back', async () => {
  const [hub, user] = [newRouter(), newRouter()];
  const listener = await listen(hub, TCP);
  const link = await dial(user, listener.url, QUICKLY);
  const aborted = new Promise((resolve) =>
    serve(hub, '/feed', async function* (_, { signal }) {
      signal.addEventListener('abort', resolve);
      for (;;) yield await turn();
    }),
  );
  await hub.settled();
  await (await call<null, AsyncIterable<unknown>>(user, '/feed', null))[Symbol.asyncIterator]().next();
  const [kicked] = listener.links;
  kicked!.abort();
  expect(kicked!.state).toBe('closed');
  await aborted;
  expect([codeOf({ error: await link.closed }), listener.links]).toEqual(['ERR_CLOSED', []]);
});

test('what was published while a link was cut does not cross once refilter has blocked it', async () => {
  const [hub, client] = [newRouter(), newRouter()];
  let banned = false;
  const allow = (id: { toString(): string }) => !banned || id.toString() !== '/secret';
  const listener = await listen(hub, TCP, {
    filter: { blockInward: () => false, blockOutward: (id) => !allow(id) },
  });
  const relay = await relayTo(listener.url);
  const receiver = client.attachReceiver('/*');
  await dial(client, relay.url, QUICKLY);
  relay.refusing = true;
  relay.cut();
  await next(hub, hub.sys.connError);
  hub.publish('/secret', 'blocked');
  hub.publish('/open', 'allowed');
  await turn();
  banned = true;
  await listener.links[0]!.refilter();
  relay.refusing = false;
  expect(await receiver.recv()).toBe('allowed');
});

test.each(['sent', 'held'])('nor does what was %s', async (how) => {
  const [hub, client] = [newRouter(), newRouter()];
  [hub, client].forEach(faultsOf);
  let banned = false;
  const filter = { blockOutward: (id: Id) => banned && id.value === '/secret' };
  const listener = await listen(hub, TCP, { filter });
  const relay = await relayTo(listener.url);
  const seen = jest.fn();
  client.subscribe('/secret', seen);
  void watch(client, '/secret')[Symbol.asyncIterator]().next().then(seen);
  const sender = how === 'sent' ? hub.attachSender('/secret') : undefined;
  await dial(client, relay.url, QUICKLY);
  await hub.settled();
  relay.refusing = true;
  relay.cut();
  await next(hub, hub.sys.connError);
  await (sender ? sender.send('blocked') : hold(hub, '/secret', 'blocked'));
  await turn();
  banned = true;
  await listener.links[0]!.refilter();
  relay.refusing = false;
  await next(client, sender ? client.sys.ready : client.sys.connect);
  await hub.settled();
  expect(seen).not.toHaveBeenCalled();
});

test('a dialler whose link was aborted while it was cut off stays away', async () => {
  const [hub, client] = [newRouter(), newRouter()];
  const listener = await listen(hub, TCP);
  const relay = await relayTo(listener.url);
  const link = await dial(client, relay.url, QUICKLY);
  relay.refusing = true;
  relay.cut();
  await next(hub, hub.sys.connError);
  listener.links[0]!.abort();
  relay.refusing = false;
  expect(await link.closed).toMatchObject({ code: 'ERR_AUTH', message: expect.stringContaining('aborted') });
});

test('allowMessage is told who answers a call', async () => {
  const [hub, ann] = [newRouter(), newRouter()];
  const { url } = await listen(hub, TCP, {
    authenticate: () => ({ identity: 'ann' }),
    allowMessage: (_value, id) => id.from?.identity === 'ann',
  });
  serve(ann, '/x', () => 'answered');
  await dial(ann, url);
  expect(await call(hub, '/x', null)).toBe('answered');
});
