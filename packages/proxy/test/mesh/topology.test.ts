import { globFilter, mount } from '@chanmesh/proxy';
import { byKey, roundRobin, type Router } from '@chanmesh/router';
import {
  allFaults,
  collect,
  faultsOf,
  fullMesh,
  Inbox,
  link,
  linkAll,
  many,
  range,
  readAll,
  router,
  sendAndClose,
  settle,
  sum,
} from './scene.js';

type Edges = (readonly [number, number])[];
const ring = (size: number): Edges => range(size).map((n) => [n, (n + 1) % size]);
const chain = (size: number): Edges => ring(size).slice(0, -1);

describe.each<[string, number, Edges]>([
  ['a chain', 4, chain(4)],
  ['a doubled link', 2, ring(2)],
  ['a triangle', 3, ring(3)],
  ['a diamond', 4, ring(4)],
  ['a ring', 7, ring(7)],
  ['a full mesh', 6, fullMesh(6)],
])('%s', (_name, size, edges) => {
  test('delivers once and in order, from message 0', async () => {
    const nodes = many(size);
    await linkAll(nodes, edges);
    const got = nodes.map((node) => collect<[number, number]>(node, '/x/*'));
    await settle();
    for (const n of range(50)) nodes.forEach((node, from) => node.publish(`/x/${from}`, [from, n]));
    await settle();
    for (const { values } of got) {
      for (const from of range(size))
        expect(values.filter((v) => v[0] === from).map((v) => v[1])).toEqual(range(50));
    }
  });

  test('gives each round-robin message to one receiver', async () => {
    const nodes = many(size);
    await linkAll(nodes, edges);
    const got = nodes.map((node) => collect<number>(node, '/jobs'));
    await settle();
    const sender = nodes[0]!.attachSender('/jobs', { dispatch: roundRobin });
    await sender.waitForPeers(size);
    await sendAndClose(sender, range(10 * size));
    expect(got.map(({ values }) => values.length)).toEqual(nodes.map(() => 10));
    expect(got.flatMap(({ values }) => values).sort((x, y) => x - y)).toEqual(range(10 * size));
  });
});

test('routers that share a name are distinct', async () => {
  const nodes = [router('twin'), router('twin'), router('twin')];
  await linkAll(nodes, chain(3));
  const got = collect(nodes[2]!, '/x');
  await settle();
  for (const node of nodes) node.publish('/x', 1);
  await settle();
  expect(got.values).toHaveLength(3);
});

test('an id that the short path filters arrives by the long one', async () => {
  const nodes = many(4);
  await link(nodes[0]!, nodes[3]!, { filter: globFilter({ outward: { deny: ['/x'] } }) });
  await linkAll(nodes, chain(4));
  const got = collect(nodes[3]!, '/x');
  await settle();
  nodes[0]!.publish('/x', 'round the back');
  await settle();
  expect(got.values).toEqual(['round the back']);
});

test('a stream that first came over a link that does not relay is still passed on', async () => {
  const [a, b, c, d] = many(4) as [Router, Router, Router, Router];
  const tx = a.attachSender('/x');
  await link(a, c, {}, { relay: false });
  await link(c, d);
  const got = collect(d, '/x');
  await link(a, b);
  await link(b, c);
  await sendAndClose(tx, [1]);
  expect(got.values).toEqual([1]);
});

test('mounts around a cycle give one name a path, and do not pile up', async () => {
  const nodes = many(3);
  for (const [from, to] of ring(3)) await link(nodes[from]!, nodes[to]!, {}, { translator: mount('/m') });
  const seen = new Inbox<string>();
  for (const node of nodes) node.subscribe('/**', (_value, id) => seen.add(`${node.name}${id.value}`));
  await settle();
  nodes[0]!.publish('/x', 0);
  await settle();
  expect(seen.values.sort()).toEqual(['r0/x', 'r1/m/x', 'r2/m/m/x']);
});

test('a stream goes as far as the hop limit, and is refused with a fault beyond it', async () => {
  const nodes = many(4);
  for (const [from, to] of chain(4)) await link(nodes[from]!, nodes[to]!, {}, { limits: { hops: 2 } });
  const got = nodes.map((node) => collect(node, '/x'));
  await settle();
  nodes[0]!.publish('/x', 1);
  await settle();
  expect(got.map(({ values }) => values.length)).toEqual([1, 1, 1, 0]);
  expect(faultsOf(nodes[3]!).values).toMatchObject([{ code: 'ERR_LIMIT', id: '/x' }]);
});

test('a message crosses a link once however many receivers lie behind it, and not at all if none do', async () => {
  const [a, relay, idle, ...leaves] = many(8) as [Router, Router, Router, ...Router[]];
  const { wire } = await link(a, relay);
  const unwanted = await link(relay, idle);
  for (const leaf of leaves) await link(relay, leaf);
  const got = leaves.flatMap((leaf) => [collect(leaf, '/x'), collect(leaf, '/*')]);
  await settle();
  a.publish('/x', 'payload');
  await settle();
  expect(sum(got.map(({ values }) => values.length))).toBe(10);
  expect(wire.text.match(/payload/g)).toHaveLength(1);
  expect(unwanted.wire.text).not.toContain('payload');
});

test('a relay converts between codecs, and reports a value that the next one cannot carry', async () => {
  const [a, b, c] = many(3) as [Router, Router, Router];
  await link(a, b);
  await link(b, c, { codec: 'json' }, { codec: 'json' });
  const got = collect(c, '/x');
  await settle();
  for (const value of [{ n: 1 }, 2n, { n: 3 }]) a.publish('/x', value);
  await settle();
  expect(got.values).toEqual([{ n: 1 }, { n: 3 }]);
  expect(allFaults()).toMatchObject([{ code: 'ERR_MESSAGES_LOST', id: '/x', count: 1 }]);
});

describe('dispatch across the mesh', () => {
  test('one worker behind one link and nine behind another get a tenth each', async () => {
    const [boss, one, nine] = many(3) as [Router, Router, Router];
    await link(boss, one);
    await link(boss, nine);
    const got = [one, ...range(9).map(() => nine)].map((on) => collect(on, '/jobs'));
    await settle();
    await sendAndClose(boss.attachSender('/jobs', { dispatch: roundRobin }), range(200));
    expect(got.map(({ values }) => values.length)).toEqual(range(10).map(() => 20));
  });

  test('a stuck worker gets only what fits, and loses none of it when it drains', async () => {
    const nodes = many(3);
    await linkAll(nodes, chain(3));
    const stuck = nodes[2]!.attachReceiver<number>('/jobs');
    const busy = collect<number>(nodes[1]!, '/jobs');
    await settle();
    const tx = nodes[0]!.attachSender('/jobs', { dispatch: roundRobin });
    await tx.sendAll(range(1000));
    await stuck.drain();
    await sendAndClose(tx, [1000]);
    const held = await readAll(stuck);
    expect(held).toHaveLength(32);
    expect([...held, ...busy.values].sort((x, y) => x - y)).toEqual(range(1001));
  });

  test('senders on different routers map a key to the same receiver', async () => {
    const nodes = many(4);
    await linkAll(nodes, ring(4));
    const got = nodes.map((node) => collect<number>(node, '/keyed'));
    await settle();
    const dispatch = byKey((key: number) => key);
    for (const node of nodes) await sendAndClose(node.attachSender('/keyed', { dispatch }), range(100));
    for (const { values } of got) {
      expect(values.length).toBeGreaterThan(0);
      expect(values.length).toBe(4 * new Set(values).size);
    }
  });
});
