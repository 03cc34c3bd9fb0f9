import { roundRobin, type Router } from '@chanmesh/router';
import {
  allFaults,
  collect,
  faultsOf,
  fullMesh,
  link,
  linkAll,
  many,
  pipe,
  range,
  readAll,
  sendAndClose,
  settle,
  sum,
} from './scene.js';

/** A sender at 0 and a receiver at 2, bound through 1 before the spare way through 3 and 4 exists. */
async function ringWithSpare(options = {}) {
  const nodes = many(5);
  const used = await linkAll(nodes, [
    [0, 1],
    [1, 2],
  ]);
  const rx = nodes[2]!.attachReceiver<number>('/x');
  const tx = nodes[0]!.attachSender<number>('/x', options);
  await settle();
  await linkAll(nodes, [
    [2, 3],
    [3, 4],
    [4, 0],
  ]);
  return { nodes, used, rx, tx };
}

describe.each([
  ['broadcast', {}],
  ['round-robin', { dispatch: roundRobin }],
])('a %s stream moves to another way', (_name, options) => {
  test.each<[string, (scene: Awaited<ReturnType<typeof ringWithSpare>>) => unknown]>([
    ['its first link is cut', ({ used }) => used[0]!.wire.cut()],
    ['its last link is cut', ({ used }) => used[1]!.wire.cut()],
    ['its relay crashes', ({ used }) => used.forEach(({ wire }) => wire.cut())],
    ['a link closes in good order', ({ used }) => void used[0]!.proxyB.close()],
    ['its relay closes in good order', ({ nodes }) => void nodes[1]!.close()],
  ])('with nothing lost, doubled or reordered when %s', async (_event, happen) => {
    const scene = await ringWithSpare(options);
    const events: string[] = [];
    scene.rx.bindings.subscribe(({ type }) => events.push(type));
    const sending = sendAndClose(scene.tx, range(5000));
    expect(await readAll(scene.rx, (n) => n === 700 && happen(scene))).toEqual(range(5000));
    await sending;
    expect([events, allFaults()]).toEqual([['detach', 'end'], []]);
  });
});

test.each([
  ['the router below it has a spare', 1],
  ['only a router further down has one', 3],
])(
  'a stream leaves a link that stays interrupted, without waiting to give it up, when %s',
  async (_when, joined) => {
    const nodes = many(4);
    const options = { resumeTimeout: 600_000, timeouts: { stall: 5, drain: 5 } };
    const { wire, proxyA } = await link(nodes[0]!, nodes[1]!, options, options);
    const rx = nodes[1]!.attachReceiver<number>('/x');
    const tx = nodes[0]!.attachSender<number>('/x');
    await linkAll(nodes, [
      [1, 2],
      [2, 3],
      [0, joined],
    ]);
    const sending = sendAndClose(tx, range(3000));
    expect(await readAll(rx, (n) => n === 10 && wire.cut())).toEqual(range(3000));
    await sending;
    expect(proxyA.state).toBe('interrupted');
  },
);

test('round-robin passes over a worker whose connection is broken, until it is back', async () => {
  const [boss, relay, near, far] = many(4) as [Router, Router, Router, Router];
  const options = { resumeTimeout: 600_000 };
  await link(boss, near);
  await link(boss, relay);
  const { wire, proxyA, proxyB } = await link(relay, far, options, options);
  const [atNear, atFar] = [collect(near, '/jobs'), collect(far, '/jobs')];
  const tx = boss.attachSender('/jobs', { dispatch: roundRobin });
  const broken = relay.attachReceiver(relay.sys.connError);
  const news = boss.attachReceiver('/news');
  /** The boss has had all that `from` sent before. */
  const heardFrom = (from: Router) => (from.publish('/news', 0), news.recv());
  await settle();
  wire.cut();
  await broken.recv();
  await heardFrom(relay);
  await tx.sendAll(range(10));
  await boss.settled();
  expect(atNear.values).toEqual(range(10));

  const fresh = pipe();
  await Promise.all([proxyA.attach(fresh), proxyB.attach(fresh.other)]);
  await heardFrom(relay);
  await sendAndClose(tx, ['a', 'b']);
  expect(atFar.values).toHaveLength(1);
});

test('settled waits for a neighbour that is back within timeouts.stall, so that it misses nothing', async () => {
  const [a, b] = many(2) as [Router, Router];
  const options = { resumeTimeout: 600_000, timeouts: { stall: 60_000 } };
  const { wire, proxyA, proxyB } = await link(a, b, options, options);
  const broken = a.attachReceiver(a.sys.connError);
  wire.cut();
  await broken.recv();
  const got = collect(a, '/x');
  const published = a.settled().then(() => b.publish('/x', 'first'));
  const fresh = pipe();
  await Promise.all([proxyA.attach(fresh), proxyB.attach(fresh.other), published]);
  await settle();
  expect(got.values).toEqual(['first']);
});

describe('with no other way', () => {
  async function chainOfFour() {
    const nodes = many(4);
    const links = await linkAll(nodes, [
      [0, 1],
      [1, 2],
      [2, 3],
    ]);
    const rx = nodes[3]!.attachReceiver<number>('/x');
    const tx = nodes[0]!.attachSender<number>('/x');
    await settle();
    return { nodes, middle: links[1]!, rx, tx };
  }

  test('a crash is reported at both ends with the id and the count, and the id is withdrawn', async () => {
    const { nodes, middle, rx, tx } = await chainOfFour();
    await tx.sendAll(range(5));
    await settle();
    middle.wire.other.stopReading();
    await tx.sendAll(range(7));
    middle.wire.cut();
    const got: number[] = [];
    await expect(readAll(rx, (n) => got.push(n))).rejects.toMatchObject({ code: 'ERR_LINK_LOST', id: '/x' });
    expect(got).toEqual(range(5));
    expect(await faultsOf(nodes[0]!).until(1)).toMatchObject([
      { code: 'ERR_MESSAGES_LOST', id: '/x', count: 7 },
    ]);
    expect(faultsOf(nodes[3]!).values[0]!.count).toBeGreaterThanOrEqual(7);
    await expect(tx.close()).rejects.toMatchObject({ code: 'ERR_MESSAGES_LOST' });
    await settle();
    for (const node of nodes) expect(node.stats()).toMatchObject({ streams: 0, routes: 0 });
  });

  test('closing a link delivers all that was accepted, but the stream does not look complete', async () => {
    const { middle, rx, tx } = await chainOfFour();
    await tx.sendAll(range(500));
    await middle.proxyB.close();
    const got: number[] = [];
    await expect(readAll(rx, (n) => got.push(n))).rejects.toMatchObject({ code: 'ERR_LINK_LOST' });
    expect([got, tx.peers, allFaults()]).toEqual([range(500), 0, []]);
  });

  test.each(['link', 'router'])(
    'closing the %s delivers what publish has queued, read or not',
    async (what) => {
      const [a, b] = many(2) as [Router, Router];
      const { proxyA } = await link(a, b);
      const rx = b.attachReceiver<number>('/x', { buffer: 2 });
      await b.settled();
      for (const n of range(20_000)) a.publish('/x', n);
      await (what === 'link' ? proxyA : a).close();
      await rx.drain();
      expect(await readAll(rx)).toEqual(range(20_000));
    },
  );

  test('what was published while receivers were being found is reported if the link fails', async () => {
    const [a, b] = many(2) as [Router, Router];
    const { wire } = await link(a, b);
    collect(b, '/x');
    await b.settled();
    for (const n of range(3)) a.publish('/x', n);
    wire.cut();
    expect(await faultsOf(a).until(1)).toMatchObject([{ code: 'ERR_MESSAGES_LOST', id: '/x', count: 3 }]);
  });

  test('a link that cannot drain in time rejects its close', async () => {
    const [a, b] = many(2) as [Router, Router];
    const { wire, proxyA } = await link(a, b, { timeouts: { drain: 20 } });
    collect(b, '/x');
    const tx = a.attachSender('/x');
    await settle();
    wire.other.stopReading();
    await tx.send(1);
    await expect(proxyA.close()).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
    expect(faultsOf(a).values).toMatchObject([{ code: 'ERR_MESSAGES_LOST', count: 1 }]);
  });

  test('a subscription binds again when a new link comes', async () => {
    const [a, b] = many(2) as [Router, Router];
    const got = collect(b, '/x');
    const tx = a.attachSender('/x');
    const { wire, proxyA } = await link(a, b);
    wire.cut();
    await proxyA.closed;
    const sent = tx.send('after');
    await link(a, b);
    await sent;
    expect(await got.until(1)).toEqual(['after']);
  });
});

test.each(['closes', 'crashes'])('a sender that %s in a full mesh of 12 sets off no storm', async (how) => {
  const nodes = many(12);
  const edges = fullMesh(12);
  const links = await linkAll(nodes, edges);
  for (const node of nodes) collect(node, '/x');
  const tx = nodes[0]!.attachSender('/x');
  await settle();
  const control = () => sum(nodes.map((node) => node.stats().controlSent));
  const before = control();
  if (how === 'closes') await tx.close();
  const ofOrigin = how === 'closes' ? [] : links.filter((_link, index) => edges[index]![0] === 0);
  for (const { wire } of ofOrigin) wire.cut();
  await Promise.all(ofOrigin.map(({ proxyB }) => proxyB.closed));
  await settle();
  for (const node of nodes.slice(1)) expect(node.idsForSend()).toEqual([]);
  // Each broken link starts three floods: a sweep, a list of links and a flush. Path exploration would take 11! messages.
  expect(control() - before).toBeLessThan((how === 'closes' ? 5 : 90) * edges.length);
});
