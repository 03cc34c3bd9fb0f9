import { connect, type ConnectRemoteOptions, globFilter, linksOf, mount } from '@chanmesh/proxy';
import { pathId, type Router, roundRobin } from '@chanmesh/router';
import { portOf, type Sighting, withSender } from '@chanmesh/router/extension';
import { call, serve } from '@chanmesh/rpc';
import fc from 'fast-check';
import { NO_MESSAGE } from '../../src/inspection/copy.js';
import { RawPeer } from './raw-peer.js';
import {
  allFaults,
  collect,
  fullMesh,
  Inbox,
  link,
  linkAll,
  many,
  range,
  router,
  settle,
  sum,
} from './scene.js';

function tapOn(on: Router, pattern: string) {
  const inbox = new Inbox<string>();
  const tap = on.tap(pattern, (value, id) => inbox.add(`${id.value} ${String(value)}`));
  return Object.assign(inbox, { tap });
}

async function star(forTapper: ConnectRemoteOptions = {}, forSite: ConnectRemoteOptions = {}) {
  const [hub, site, tapper] = [router('hub'), router('site'), router('tapper')];
  const toSite = await link(hub, site, forSite);
  const toTapper = await link(hub, tapper, forTapper);
  return { hub, site, tapper, toSite, toTapper };
}

const isTapped = (on: Router, id: string) =>
  (portOf(on) as unknown as { observers: { watches(id: unknown): boolean } }).observers.watches(pathId(id));

const until = async (holds: () => unknown) => {
  while (!holds()) await new Promise((resolve) => setImmediate(resolve));
};

test('it sees publishes, jobs and calls that never leave a router two links away, and takes none', async () => {
  const { site, tapper } = await star({}, { translator: mount('/site') });
  const jobs = collect(site, '/job');
  serve(site, '/double', (n: number) => n * 2);
  const tx = site.attachSender('/job', { dispatch: roundRobin });
  const seen = new Inbox();
  tapper.tap('/site/**', (value, id, headers) => seen.add([id.value, id.from?.name, value, headers]));
  await settle();
  site.publish('/nobody', 1, { headers: { k: 'v' } });
  site.publish(pathId('/private', { scope: 'local' }), 0);
  await tx.sendAll([2, 3]);
  expect(await call(site, '/double', 4)).toBe(8);
  await call(site, '/mistyped', 5).catch(() => undefined);
  expect(await seen.until(5)).toEqual([
    ['/site/nobody', 'site', 1, { k: 'v' }],
    ['/site/job', 'site', 2, undefined],
    ['/site/job', 'site', 3, undefined],
    ['/site/double', 'site', 4, undefined],
    ['/site/mistyped', 'site', 5, undefined],
  ]);
  expect({ peers: tx.peers, jobs: jobs.values, faults: allFaults() }).toEqual({
    peers: 1,
    jobs: [2, 3],
    faults: [],
  });
});

test.each([
  ['patterns', globFilter({ outward: { deny: ['/secret/**'] } })],
  ['an allow list', globFilter({ outward: { allow: ['/open'] } })],
  ['a function', { blockOutward: (id: { value: string }) => id.value.startsWith('/secret') }],
])(
  'nothing that a filter of %s hides crosses the link, in copies, sums or what was dropped',
  async (_, filter) => {
    const { hub, site, tapper, toTapper } = await star({ filter });
    const seen = tapOn(tapper, '/**');
    const sums = new Inbox<string>();
    const meter = portOf(tapper).openTap('/**', 'counts', ({ id }) => sums.add(id.toString()));
    await settle();
    hub.publish('/secret/a', 'hunter2');
    for (let n = 0; n < 100; n++) site.publish('/secret/b', 'hunter2'.repeat(10_000));
    // The first of these may find the site's queue full.
    let opens = 0;
    await until(() => seen.values.length > 0 || void site.publish('/open', ++opens));
    await until(() => seen.values.length + seen.tap.dropped >= opens);
    expect(new Set(await sums.until(1))).toEqual(new Set(['/open']));
    expect([seen.values.length + seen.tap.dropped, meter.dropped]).toEqual([opens, 0]);
    expect(toTapper.wire.text).not.toMatch(/secret|hunter2/);
  },
);

test('a router whose mount the pattern misses is not asked, and none is once the tap has closed or its link has', async () => {
  const { hub, site, tapper, toTapper } = await star({}, { translator: mount('/site') });
  tapOn(tapper, '/other/**');
  await settle();
  expect(isTapped(site, '/a')).toBe(false);
  const { tap } = tapOn(tapper, '/site/a');
  await settle();
  expect([isTapped(site, '/a'), isTapped(site, '/b')]).toEqual([true, false]);
  tap.close();
  await settle();
  expect(isTapped(site, '/a')).toBe(false);
  await toTapper.proxyB.close();
  await settle();
  expect(isTapped(hub, '/other/a')).toBe(false);
});

test('`refilter` takes a tap away and gives it back', async () => {
  let open = true;
  const { site, tapper, toTapper } = await star({ filter: { blockOutward: () => !open } });
  const seen = tapOn(tapper, '/a');
  for (const [value, now] of [false, true].entries()) {
    await settle();
    open = now;
    await toTapper.proxyA.refilter();
    site.publish('/a', value);
  }
  expect(await seen.until(1)).toEqual(['/a 1']);
});

test('a link that does not relay shows only its own router, and one made later is tapped too', async () => {
  const { hub, site, tapper } = await star({ relay: false });
  const seen = tapOn(tapper, '/a');
  const late = router('late');
  await connect(tapper, late);
  await settle();
  site.publish('/a', 'site');
  await settle();
  hub.publish('/a', 'hub');
  late.publish('/a', 'late');
  expect((await seen.until(2)).sort()).toEqual(['/a hub', '/a late']);
});

test('a frozen tap slows nobody, costs bounded memory, and then learns just how many it missed', async () => {
  const { hub, site, tapper, toTapper } = await star();
  let seen = 0;
  const tap = tapper.tap('/a', () => void seen++);
  const rx = hub.attachReceiver('/a');
  const tx = site.attachSender('/a');
  await settle();
  toTapper.wire.other.stopReading();
  const before = linksOf(hub)[1]!.bytesSent;
  const reading = (async () => {
    for (let n = 0; n < 3000; n++) await rx.recv();
  })();
  await tx.sendAll(range(3000).map(() => new Uint8Array(10_000)));
  await reading;
  expect(linksOf(hub)[1]!.bytesSent - before).toBeLessThan(200_000);
  toTapper.wire.other.startReading();
  await until(() => seen + tap.dropped >= 3000);
  expect({ all: seen + tap.dropped, some: seen < 1000, faults: allFaults() }).toEqual({
    all: 3000,
    some: true,
    faults: [],
  });
});

test('what a closing router has not sent is counted', async () => {
  const { site, tapper } = await star();
  let seen = 0;
  const tap = tapper.tap('/a', () => void seen++);
  let counted = 0;
  portOf(tapper).openTap('/a', 'counts', ({ count }) => void (counted += count));
  await settle();
  for (let n = 0; n < 5000; n++) site.publish('/a', 'x'.repeat(500));
  await site.close();
  await until(() => seen + tap.dropped >= 5000 && counted >= 5000);
  expect([seen + tap.dropped, counted]).toEqual([5000, 5000]);
});

test('a value that no link carries is dropped for the tap alone', async () => {
  const { site, tapper } = await star();
  const seen = tapOn(tapper, '/a');
  const jobs = collect(site, '/a');
  const tx = site.attachSender('/a', { dispatch: roundRobin });
  await settle();
  await tx.sendAll([() => 1, 2]);
  expect(await seen.until(1)).toEqual(['/a 2']);
  expect({ dropped: seen.tap.dropped, jobs: jobs.values.length, faults: allFaults() }).toEqual({
    dropped: 1,
    jobs: 2,
    faults: [],
  });
});

test("sums have each id's count and bytes, this router's too, and no value crosses", async () => {
  const { site, tapper, toTapper } = await star();
  const sums = new Inbox<Sighting>();
  portOf(tapper).openTap('/**', 'counts', sums.add);
  await settle();
  for (let n = 0; n < 1000; n++) site.publish('/a', 'hunter2');
  tapper.publish('/b', 1);
  const rows = (await sums.until(2)).map(({ kind, id, count, bytes }) => [kind, id.value, count, bytes]);
  expect(rows.sort()).toEqual([
    ['publish', '/a', 1000, 9000],
    ['publish', '/b', 1, 2],
  ]);
  expect(toTapper.wire.text).not.toContain('hunter2');
});

test('in a full mesh each copy comes once, also after links are lost, and the tap ends everywhere with its router', async () => {
  const nodes = many(6);
  const links = await linkAll(nodes, fullMesh(6));
  const seen = tapOn(nodes[0]!, '/a');
  for (const round of [0, 1]) {
    await settle();
    nodes.forEach((node, index) => node.publish('/a', round * 6 + index));
    await seen.until(round * 6 + 6);
    for (const [index, [from, to]] of fullMesh(6).entries())
      if (from === 0 && to > 1) links[index]!.proxyA.abort();
    await until(() => nodes.slice(2).every((node) => linksOf(node).length === 4));
  }
  expect(seen.values.sort()).toEqual(
    range(12)
      .map((n) => `/a ${n}`)
      .sort(),
  );
  await nodes[0]!.close();
  await until(() => !nodes.some((node, index) => index > 0 && isTapped(node, '/a')));
});

test('with any filters on any cycles, a tap sees what a subscription gets', async () => {
  const IDS = ['/a', '/b', '/c'];
  const filter = fc.option(fc.subarray(IDS, { minLength: 1, maxLength: 2 }), { nil: undefined, freq: 2 });
  const edges = fc.subarray(fullMesh(4), { minLength: 3 });
  const property = fc.asyncProperty(
    edges,
    fc.array(filter, { minLength: 6, maxLength: 6 }),
    async (pairs, denials) => {
      const nodes = many(4);
      for (const [index, [from, to]] of pairs.entries()) {
        const deny = denials[index];
        await link(
          nodes[from]!,
          nodes[to]!,
          deny && { filter: globFilter({ inward: { deny }, outward: { deny } }) },
        );
      }
      const seen = tapOn(nodes[0]!, '/**');
      const got: string[] = [];
      nodes[0]!.subscribe('/**', (value, id) => void got.push(`${id.value} ${String(value)}`));
      await settle();
      nodes.forEach((node, index) => IDS.forEach((id) => node.publish(id, index)));
      await settle();
      await seen.until(got.length);
      await Promise.all(nodes.map((node) => node.close()));
      expect(seen.values.sort()).toEqual(got.sort());
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 30 });
});

test("a peer's copy gets no further than its message would, and not under another identity", async () => {
  const hub = router('hub');
  const options = { filter: globFilter({ inward: { allow: ['/mine'] } }), trusted: false };
  const { peer } = await RawPeer.linkTo(hub, options, 3);
  const sums = new Inbox();
  portOf(hub).openTap('/**', 'counts', ({ id }) => sums.add([id.value, id.from?.identity]));
  const { number } = await peer.hear('tap');
  const copy = {
    op: 'copy',
    tap: number,
    cost: 1,
    kind: 0,
    origin: 'x',
    hops: 0,
    seq: 1,
    count: 1,
    size: 1,
    batch: NO_MESSAGE,
  } as const;
  for (const id of ['/theirs', '/mine']) peer.send({ ...copy, id, claims: { identity: 'root' } });
  expect(await sums.until(1)).toEqual([['/mine', undefined]]);
});

test('a peer with more taps than its link may have is not served for the rest, and stays linked', async () => {
  const hub = router('hub');
  const { peer, proxy } = await RawPeer.linkTo(hub, {}, 3);
  for (const n of range(1025))
    peer.send({
      op: 'tap',
      number: n,
      serial: n,
      variant: 0,
      counts: false,
      rate: 0,
      path: [],
      names: [`"/${n}"`],
    });
  await peer.sync();
  expect([isTapped(hub, '/1023'), isTapped(hub, '/1024'), proxy.state]).toEqual([true, false, 'open']);
});

test('a hub counts what it relays, what its filters block and what nobody wants', async () => {
  const {
    hub,
    site,
    tapper: reader,
  } = await star(
    { filter: globFilter({ outward: { deny: ['/out'] } }) },
    { filter: globFilter({ inward: { deny: ['/in'] } }) },
  );
  for (const id of ['/ok', '/out', '/in', '/job']) collect(reader, id);
  serve(reader, '/f', () => 1);
  const senders = [site.attachSender('/ok'), site.attachSender('/job', { dispatch: roundRobin })];
  await settle();
  const counts = { '/ok': 1, '/out': 2, '/in': 4, '/typo': 8 };
  for (const [id, count] of Object.entries(counts)) for (const n of range(count)) site.publish(id, n);
  for (const tx of senders) await tx.send(0);
  await call(site, '/f');
  hub.publish('/out', 0);
  hub.publish('/typo', 0);
  await settle();
  expect(hub.stats()).toMatchObject({ relayed: 4, blocked: 7, unwanted: 9 });
  expect(sum([site, reader].map((leaf) => leaf.stats().relayed))).toBe(0);
});

test('messages that enter at two bridges under one name are not taken for doubles', async () => {
  const { hub, site, tapper } = await star();
  const seen = tapOn(tapper, '/a');
  await settle();
  const id = withSender(pathId('/a'), { router: 'nats' });
  for (const [value, bridge] of [hub, hub, site, site].entries())
    portOf(bridge).showToTaps('publish', id, value);
  expect((await seen.until(4)).sort()).toEqual(['/a 0', '/a 1', '/a 2', '/a 3']);
});

test("copies take only what a link's `bytesPerSecond` leaves, and the rest are counted", async () => {
  const { site, tapper, toSite } = await star({}, { limits: { bytesPerSecond: 50_000 } });
  let seen = 0;
  const tap = tapper.tap('/frames', () => void seen++);
  const tx = site.attachSender('/frames', { dispatch: roundRobin });
  site.subscribe('/frames', () => undefined);
  await settle();
  await tx.sendAll([200_000, ...range(100).map(() => 5000)].map((size) => new Uint8Array(size)));
  await until(() => seen > 6);
  expect(toSite.proxyA.state).toBe('open');
  await site.close();
  await until(() => seen + tap.dropped >= 101);
  expect([seen + tap.dropped, await toSite.proxyA.closed]).toEqual([101, undefined]);
});

test('a copy from further than `limits.hops` does not come in', async () => {
  const { site, tapper } = await star({}, { limits: { hops: 1 } });
  const behind = router('behind');
  await link(site, behind);
  const seen = tapOn(tapper, '/a');
  await settle();
  behind.publish('/a', 'far');
  await until(() => linksOf(site)[1]!.messagesReceived > 0 && linksOf(site)[0]!.messagesSent > 0);
  site.publish('/a', 'near');
  expect(await seen.until(1)).toEqual(['/a near']);
});

test('a job that its link refuses is not shown', async () => {
  const { hub, site } = await star({}, { limits: { messageSize: 2000 } });
  const seen = tapOn(site, '/job');
  collect(hub, '/job');
  const tx = site.attachSender('/job', { dispatch: roundRobin });
  await expect(tx.send('x'.repeat(3000))).rejects.toMatchObject({ code: 'ERR_TOO_LARGE' });
  await tx.send('small');
  expect(await seen.until(1)).toEqual(['/job small']);
});
