import { connect, globFilter, listIds, meshNameOf, mount } from '@chanmesh/proxy';
import { pathId, type Router } from '@chanmesh/router';
import { serve } from '@chanmesh/rpc';
import { hold, watch, type Watcher } from '@chanmesh/state';
import { z } from 'zod';
import { RawPeer } from '../../proxy/test/mesh/raw-peer.js';
import {
  faultsOf,
  fullMesh,
  Inbox,
  link,
  linkAll,
  many,
  range,
  router,
  settle,
} from '../../proxy/test/mesh/scene.js';

/** Each change as a line of text. */
function follow(watcher: Watcher) {
  const lines = new Inbox<string>();
  void (async () => {
    for await (const { type, id, value } of watcher)
      lines.add(`${type} ${id.value} ${JSON.stringify(value)}`);
    lines.add('end');
  })();
  return lines;
}

const picture = (watcher: Watcher) => watcher.entries().map(({ id, value }) => [id.value, value]);

async function star(count: number, forHub = {}) {
  const hub = router('hub');
  const clients = many(count) as [Router, Router, Router, ...Router[]];
  return { hub, clients, links: await Promise.all(clients.map((client) => link(hub, client, forHub))) };
}

const pairs: Record<string, () => Promise<Router[]>> = {
  'one router': async () => Array(2).fill(router('one')) as Router[],
  'two that are connected': async ([a, b] = many(2)) => (await connect(a!, b!), [a!, b!]),
  'two clients of a hub': async () => (await star(2, { codec: 'cbor' })).clients,
  'a full mesh': async (nodes = many(4)) => (await linkAll(nodes, fullMesh(4)), nodes),
};

describe.each(Object.keys(pairs))('in %s', (name) => {
  const open = async () => (await pairs[name]!()) as [Router, Router];

  test('a late watcher gets what is held, and then the changes', async () => {
    const [a, b] = await open();
    const ann = hold(a, '/members/ann', 1);
    hold(a, '/elsewhere', 0);
    const members = watch(b, '/members/*');
    await members.ready;
    expect(members.entries()).toMatchObject([{ key: ann.key, id: { value: '/members/ann' }, value: 1 }]);
    expect(members.entries()[0]!.id.from?.router).toBe(a === b ? undefined : meshNameOf(a));
    const lines = follow(members);
    ann.set(2);
    await lines.until(2);
    ann.close();
    ann.close();
    await a.settled();
    members.close();
    expect(await lines.until(4)).toEqual([
      'set /members/ann 1',
      'set /members/ann 2',
      'delete /members/ann 2',
      'end',
    ]);
  });

  test('two holders on one id are two entries', async () => {
    const [a, b] = await open();
    const [first] = [hold(a, '/ann', 'tab 1'), hold(b, '/ann', 'tab 2')];
    const ann = watch(b, '/ann');
    await ann.ready;
    expect(new Set(ann.entries().map(({ key }) => key)).size).toBe(2);
    first.close();
    await a.settled();
    expect(picture(ann)).toEqual([['/ann', 'tab 2']]);
  });

  test('a slow loop skips to the latest value, and over what came and went', async () => {
    const [a, b] = await open();
    const loop = watch(b, '/*')[Symbol.asyncIterator]();
    const holder = hold(a, '/count', 0);
    for (const n of range(50)) {
      holder.set(n);
      const brief = hold(a, '/brief', n);
      await a.settled();
      brief.close();
    }
    await a.settled();
    hold(a, '/last', 0);
    const changes = [(await loop.next()).value, (await loop.next()).value];
    expect(changes.map(({ id, value }) => [id.value, value])).toEqual([
      ['/count', 49],
      ['/last', 0],
    ]);
  });

  test('a value is a copy', async () => {
    const [a, b] = await open();
    const value = { at: new Date(5), bytes: Uint8Array.of(1) };
    hold(a, '/x', value);
    value.bytes[0] = 2;
    const x = watch<typeof value>(b, '/x');
    await x.ready;
    expect(x.entries().map(({ value }) => [value.at.getTime(), value.bytes[0]])).toEqual([[5, 1]]);
  });
});

test.each([
  ['closes', ({ clients }: Awaited<ReturnType<typeof star>>) => clients[0].close()],
  ['is lost', ({ links }: Awaited<ReturnType<typeof star>>) => links[0]!.wire.cut()],
])("entries go when their holder's router %s", async (_, leave) => {
  const scene = await star(2);
  hold(scene.clients[0], '/ann', 1);
  const lines = follow(watch(scene.clients[1], '/*'));
  await lines.until(1);
  await Promise.resolve(leave(scene));
  expect(await lines.until(2)).toEqual(['set /ann 1', 'delete /ann 1']);
});

test('they do not flicker when a route heals, and go once without a storm when none is left', async () => {
  const nodes = many(8);
  const links = await linkAll(nodes, fullMesh(8));
  const client = router('client');
  const { wire } = await link(nodes[0]!, client);
  const holder = hold(client, '/ann', 1);
  const lines = follow(watch(nodes[1]!, '/ann'));
  await lines.until(1);
  links[0]!.wire.cut();
  await links[0]!.proxyB.closed;
  await settle();
  holder.set(2);
  await lines.until(2);
  await settle();
  const sent = () => nodes.reduce((sum, node) => sum + node.stats().controlSent, 0);
  const before = sent();
  wire.cut();
  await lines.until(3);
  await settle();
  expect(lines.values).toEqual(['set /ann 1', 'set /ann 2', 'delete /ann 2']);
  expect(sent() - before).toBeLessThan(5000);
});

test('a leaf sees no flicker while its hub has, for a moment, only a way that may not be passed on', async () => {
  const [origin, near, far, hub, leaf] = many(5) as [Router, Router, Router, Router, Router];
  const { proxyA: short } = await link(origin, near);
  await link(near, hub);
  await link(hub, leaf);
  const holder = hold(origin, '/ann', 1);
  const lines = follow(watch(leaf, '/ann'));
  await lines.until(1);
  await link(hub, origin, { relay: false });
  await link(origin, far);
  await link(far, near);
  await settle();
  await short.close();
  await settle();
  holder.set(2);
  expect(await lines.until(2)).toEqual(['set /ann 1', 'set /ann 2']);
});

test('a frozen watcher slows nobody, and later gets the latest', async () => {
  const { clients, links } = await star(3);
  const holder = hold(clients[0], '/x', 0);
  const [healthy, frozen] = [follow(watch(clients[1], '/x')), watch(clients[2], '/x')];
  await Promise.all([healthy.until(1), frozen.ready]);
  links[2]!.wire.other.stopReading();
  for (const n of range(400)) {
    holder.set([n, 'x'.repeat(60_000)] as never);
    await healthy.until(n + 2);
  }
  links[2]!.wire.other.startReading();
  await clients[0].settled();
  for await (const { value } of frozen) if ((value as [number])[0] === 399) break;
  expect(clients[2].stats().bytesReceived).toBeLessThan(300 * 60_000);
});

test('entries pass filters and mounts, and follow refilter both ways', async () => {
  const [hub, tenant] = many(2) as [Router, Router];
  let open = false;
  const filter = {
    blockInward: () => !open,
    blockOutward: ({ value }: { value: string }) => !open && value.endsWith('secret'),
  };
  const { proxyA, wire } = await link(hub, tenant, { translator: mount('/acme'), filter });
  for (const id of ['/acme/news', '/acme/secret', '/other/news']) hold(hub, id, 1);
  hold(tenant, '/mine', 2);
  const [outside, inside] = [watch(hub, '/*/mine'), watch(tenant, pathId('/*', { scope: 'remote' }))];
  const both = () => [picture(outside), picture(inside)];
  await Promise.all([outside.ready, inside.ready]);
  expect([both(), wire.text.includes('secret')]).toEqual([[[], [['/news', 1]]], false]);
  open = true;
  await proxyA.refilter();
  expect(both()).toEqual([
    [['/acme/mine', 2]],
    [
      ['/news', 1],
      ['/secret', 1],
    ],
  ]);
  open = false;
  await proxyA.refilter();
  expect(both()).toEqual([[], [['/news', 1]]]);
});

test.each([
  ['at once', z.number()],
  ['later', z.number().refine(async () => true)],
])(
  'a value that fails a schema which answers %s is a fault, and its entry is not shown',
  async (_, schema) => {
    const [a, b] = (await star(2)).clients;
    const holder = hold<unknown>(a, '/x', 1);
    const x = watch(b, pathId('/x', { schema }));
    await x.ready;
    expect(picture(x)).toEqual([['/x', 1]]);
    holder.set('text');
    expect([await faultsOf(b).until(1), picture(x)]).toMatchObject([[{ code: 'ERR_SCHEMA', id: '/x' }], []]);
  },
);

test('allowMessage is asked about each value', async () => {
  const { clients, links } = await star(2, { allowMessage: (value: unknown) => value !== 'rude' });
  hold(clients[0], '/x', 'rude');
  expect(await links[0]!.proxyA.closed).toMatchObject({ code: 'ERR_LIMIT', id: '/x' });
});

test('a peer with another identity can neither change nor end an entry whose key it has seen', async () => {
  const [hub, ann] = many(2) as [Router, Router];
  await link(hub, ann, { authenticate: () => ({ identity: 'ann' }) });
  const { key } = hold(ann, '/ann', 1);
  const lines = follow(watch(hub, '/ann'));
  await lines.until(1);
  const { peer } = await RawPeer.linkTo(hub, { authenticate: () => ({ identity: 'eve' }) }, 2);
  peer.hold(1, key, '/ann', 'forged');
  peer.send({ op: 'held', records: Uint8Array.of(1, 1) });
  await peer.sync();
  expect(lines.values).toEqual(['set /ann 1']);
});

test('with a router of version 1 in reach, holders and watchers get a fault', async () => {
  const { hub, clients } = await star(2);
  hold(clients[0], '/x', 1);
  await RawPeer.linkTo(hub);
  const x = watch(clients[1], '/*');
  await x.ready;
  expect([await faultsOf(clients[0]).until(1), await faultsOf(clients[1]).until(1), x.size]).toMatchObject([
    [{ code: 'ERR_UNSUPPORTED', id: '/x' }],
    [{ code: 'ERR_UNSUPPORTED', id: '/*' }],
    1,
  ]);
});

test('mistakes are refused, and nothing is lost', async () => {
  const one = router('one');
  const holder = hold<unknown>(one, '/x', 1);
  const x = watch(one, '/x');
  const codeOf = (code: string) => expect.objectContaining({ code }) as Error;
  expect(() => hold(one, '/*', 1)).toThrow(codeOf('ERR_WILDCARD_SENDER'));
  expect(() => holder.set('x'.repeat(70_000))).toThrow(codeOf('ERR_TOO_LARGE'));
  expect(() => holder.set(() => 1)).toThrow(codeOf('ERR_ENCODE'));
  expect(() => watch(one, '/x', { sginal: 1 } as never)).toThrow(codeOf('ERR_INVALID_ARGUMENT'));
  expect(picture(x)).toEqual([['/x', 1]]);
  await one.close();
  expect([holder.closed, x.closed]).toEqual([true, true]);
  for (const late of [() => holder.set(2), () => watch(one, '/x')])
    expect(late).toThrow(codeOf('ERR_CLOSED'));
});

test('a signal closes a holder and a watcher', () => {
  const one = router('one');
  const stop = new AbortController();
  const ends = [hold(one, '/x', 1, { signal: stop.signal }), watch(one, '/x', { signal: stop.signal })];
  stop.abort();
  expect(ends.map(({ closed }) => closed)).toEqual([true, true]);
});

test('listIds gives the receivers, servers, senders and holders anywhere that filters allow', async () => {
  const nodes = many(3);
  await linkAll(nodes, fullMesh(3));
  const [asker, tenant] = many(2) as [Router, Router];
  await link(nodes[0]!, asker, { filter: globFilter({ outward: { deny: ['/**/secret'] } }) });
  await link(nodes[1]!, tenant, { translator: mount('/acme') });
  for (const id of ['/orders/*', '/secret', pathId('/own', { scope: 'local' })])
    tenant.subscribe(id, () => undefined);
  serve(tenant, '/price', () => 1);
  nodes[2]!.attachSender('/ticks');
  for (const id of ['/ann', '/secret']) hold(tenant, id, 1);
  expect((await listIds(asker)).map(({ role, id }) => `${role} ${id.value}`)).toEqual([
    'receiver /acme/orders/*',
    'server /acme/price',
    'sender /ticks',
    'holder /acme/ann',
  ]);
});
