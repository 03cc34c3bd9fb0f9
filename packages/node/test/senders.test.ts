import { inspect } from 'node:util';
import { dial, listen } from '@chanmesh/node';
import { type AuthGrant, connect, linksOf, meshNameOf, mount } from '@chanmesh/proxy';
import { type From, pathId, type Router } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import { newRouter, next, relayTo, TCP } from './support/scene.js';

/** A client's token is its identity, unless it is "nobody". */
async function hubWith(grants: Record<string, AuthGrant> = {}, name = 'hub') {
  const hub = newRouter({ name });
  const { url } = await listen(hub, TCP, {
    authenticate: ({ token }) => ({ ...(token !== 'nobody' && { identity: token }), ...grants[token!] }),
  });
  const join = async (token: string, router = newRouter({ name: `${token}'s` }), to = url) => {
    await dial(router, to, { token });
    return router;
  };
  return { hub, url, join };
}

const ways: Record<string, (from: Router, to: Router, id?: string) => Promise<From | undefined>> = {
  async publish(from, to, id = '/x') {
    const got = to.attachReceiver(id).messages()[Symbol.asyncIterator]().next();
    await to.settled();
    from.publish('/x', 1);
    return (await got).value.id.from;
  },
  async send(from, to, id = '/x') {
    const got = new Promise<From | undefined>((resolve) => to.subscribe(id, (_, id) => resolve(id.from)));
    await from.attachSender('/x').send(1);
    return got;
  },
  async call(from, to, id = '/x') {
    let seen: From | undefined;
    serve(to, id, (_, context) => void (seen = context.from));
    await call(from, '/x', 1, { wait: true });
    return seen;
  },
};

describe.each(Object.keys(ways))('from, after %s', (way) => {
  const from = ways[way]!;

  test('is undefined in one router', async () => {
    const router = newRouter();
    expect(await from(router, router)).toBeUndefined();
  });

  test('has none at a dialler that does not trust its listener', async () => {
    const { url, join } = await hubWith({ bob: { shareIdentities: true } });
    const bob = newRouter();
    await dial(bob, url, { token: 'bob', trusted: false });
    const ann = await join('ann');
    expect(await from(ann, bob)).toEqual({ router: meshNameOf(ann), name: "ann's" });
  });

  test('has the identity at the hub, and beyond its other links and mounts', async () => {
    const { hub, join } = await hubWith();
    const [near, far, ann] = [newRouter(), newRouter(), await join('ann')];
    await connect(hub, near);
    await connect(near, far, {}, { translator: mount('/in') });
    expect(await from(ann, far, '/in/x')).toEqual({
      router: meshNameOf(ann),
      name: "ann's",
      identity: 'ann',
    });
  });

  test.each([
    [true, 'ann'],
    [undefined, undefined],
  ])('with shareIdentities %s shows another client %s', async (shareIdentities, identity) => {
    const { url, join } = await hubWith({ bob: { shareIdentities } });
    const relay = await relayTo(url);
    let wire = '';
    relay.onData = (chunk) => (wire += chunk.toString('latin1'));
    const [ann, bob] = [await join('ann', newRouter()), await join('bob', newRouter(), relay.url)];
    expect(await from(ann, bob)).toEqual({ router: meshNameOf(ann), identity });
    expect(wire.includes('ann')).toBe(identity !== undefined);
  });

  test.each([
    ['eve', {}, 'eve'],
    ['nobody', {}, undefined],
    ['edge', { trusted: true }, 'ann'],
  ])(
    'a peer with the token %s and the grant %j that says it is ann counts as %s',
    async (token, grant, identity) => {
      const [inner, outer] = [await hubWith({ [token]: grant }), await hubWith({}, 'outer')];
      await inner.join(token, outer.hub);
      expect((await from(await outer.join('ann'), inner.hub))?.identity).toBe(identity);
    },
  );
});

test('in a full room each message keeps its own sender, and only some are shown identities', async () => {
  const names = Array.from({ length: 20 }, (_, n) => `user${n}`);
  const { join } = await hubWith(
    Object.fromEntries(names.map((name, n) => [name, { shareIdentities: n % 2 === 0 }])),
  );
  const clients = await Promise.all(names.map((name) => join(name)));
  const heard = clients.map((client) => {
    const messages = client.attachReceiver<string>(pathId('/room', { scope: 'remote' })).messages();
    return (async () => {
      const all = [];
      for await (const { value, id } of messages) if (all.push([value, id.from]) === 19) break;
      return all;
    })();
  });
  await Promise.all(clients.map((client) => client.settled()));
  clients.forEach((client, n) => client.publish('/room', names[n]!));
  for (const [n, all] of (await Promise.all(heard)).entries())
    for (const [name, from] of all as [string, From][])
      expect([from.name, from.identity]).toEqual([`${name}'s`, n % 2 === 0 ? name : undefined]);
});

test('allowMessage is told the sender', async () => {
  const allowMessage = jest.fn(() => true);
  const { hub, join } = await hubWith({ ann: { allowMessage } });
  const ann = await join('ann');
  for (const way of [ways.publish!, ways.send!]) await way(ann, hub);
  expect(allowMessage.mock.calls.map(([, id]: unknown[]) => (id as { from: From }).from.identity)).toEqual([
    'ann',
    'ann',
  ]);
});

test('an id with a sender compares, prints and encodes as one without', async () => {
  const { hub, join } = await hubWith();
  const [ann, bob] = [await join('ann'), await join('bob')];
  const messages = hub.attachReceiver('/x').messages()[Symbol.asyncIterator]();
  await hub.settled();
  for (const client of [ann, bob]) client.publish('/x', 1);
  const [a, b] = [(await messages.next()).value.id, (await messages.next()).value.id];
  expect([a.from.identity, b.from.identity].sort()).toEqual(['ann', 'bob']);
  expect([a, inspect(a), JSON.stringify(a)]).toStrictEqual([b, inspect(b), JSON.stringify(b)]);
  expect(inspect(a) + JSON.stringify(a)).not.toMatch(/from|ann|bob/);
});

test("a link's own name shows in linksOf, events, logs and faults", async () => {
  const [hub, client] = [newRouter({ name: 'hub' }), newRouter({ name: 'client' })];
  const logged = next(client, client.sys.log, ({ info }) => info.startsWith('connect'));
  const ready = next(client, client.sys.ready);
  const filter = { blockOutward: () => JSON.parse('') as boolean };
  await dial(client, (await listen(hub, TCP)).url, { name: 'uplink', filter });
  const fault = next(client, client.sys.fault);
  client.attachSender('/x');
  expect([linksOf(client)[0]!.name, (await ready).link, linksOf(hub)[0]!.name]).toEqual([
    'uplink',
    'uplink',
    undefined,
  ]);
  for (const text of [(await logged).info, (await fault).error.message]) expect(text).toContain('uplink');
});
