import type { Router } from '@chanmesh/router';
import type { NatsConnection } from '@nats-io/transport-node';
import { range, read } from '../../test-support/behaviour/harness.js';
import { connectTo, describeWithNats, type NatsServer, startServer } from '../../test-support/nats-server.js';
import { startTraffic, watchTraffic } from '../../test-support/traffic.js';
import { type Build, current, load, releases, withBus, withoutBus } from './support/releases.js';

const directions = releases.flatMap((release) => [
  { name: `from ${release.commit} to the current code`, from: load(release), to: current },
  { name: `from the current code to ${release.commit}`, from: current, to: load(release) },
]);

describeWithNats('on one NATS server', () => {
  let server: NatsServer;
  const routers: Router[] = [];
  const connections: NatsConnection[] = [];
  const faults: string[] = [];

  beforeAll(async () => void (server = await startServer()));
  afterAll(() => server.kill());
  afterEach(async () => {
    await Promise.all(routers.splice(0).map((router) => router.close()));
    await Promise.all(connections.splice(0).map((connection) => connection.close()));
    expect(faults.splice(0)).toEqual([]);
  });

  function newRouter(build: Build) {
    const router = new build.router.Router();
    router.subscribe(router.sys.fault, ({ error }) => void faults.push(error.message));
    routers.push(router);
    return router;
  }

  async function bridged(build: Build, codec?: 'cbor') {
    const router = newRouter(build);
    const connection = await connectTo([server]);
    connections.push(connection);
    build.nats.bridgeNats(router, connection, { prefix: 'acme', codec });
    return router;
  }

  async function link(guest: Router, guests: Build, host: Router, hosts: Build) {
    const { url } = await hosts.node.listen(host, 'tcp://127.0.0.1:0');
    await guests.node.dial(guest, url);
  }

  /** Twice, so that whatever one router has sent has reached each of the others. */
  async function settle() {
    for (const router of [...routers, ...routers]) await router.settled();
  }

  function collect(router: Router, pattern: string) {
    const got: [string, unknown][] = [];
    router.subscribe(pattern, (value, id) => void got.push([id.value, value]));
    return got;
  }

  const valuesOn = (got: [string, unknown][], id: string) =>
    got.filter(([each]) => each === id).map(([, value]) => value);

  test.each(releases)('a leaf of $commit joins and leaves a hub while all publish', async (release) => {
    const released = load(release);
    const [hub, other, leaf] = [await bridged(current), await bridged(current), newRouter(current)];
    const { url } = await current.node.listen(hub, 'tcp://127.0.0.1:0');
    await current.node.dial(leaf, url);
    const steady = [hub, other, leaf];
    const watchAll = (router: Router) => steady.map((_, index) => watchTraffic(router, `/${index}`));
    const watches = steady.map(watchAll);
    const fromGuests = steady.map((router) => watchTraffic(router, '/guest'));
    await settle();
    const traffic = steady.map((router, index) => startTraffic(router, `/${index}`));

    for (const round of range(4)) {
      await traffic[0]!.more();
      const guest = newRouter(released);
      const seen = watchAll(guest);
      await released.node.dial(guest, url);
      await settle();
      const first = traffic.map(({ sent }) => sent);
      for (const n of range(50)) guest.publish(`/guest/${n % 5}`, round * 50 + n);
      await traffic[0]!.more();
      const last = traffic.map(({ sent }) => sent);
      await settle();
      await guest.close();
      for (const [index, watch] of seen.entries())
        expect([...watch.flaws(last[index]!, first[index]), ...watch.overtaken]).toEqual([]);
    }

    await traffic[0]!.more();
    const sent = await Promise.all(traffic.map((each) => each.stop()));
    await settle();
    for (const row of watches) {
      for (const [index, watch] of row.entries())
        expect([...watch.flaws(sent[index]!), ...watch.overtaken]).toEqual([]);
    }
    for (const watch of fromGuests) expect([...watch.flaws(200), ...watch.overtaken]).toEqual([]);
  });

  test.each(releases)('a bridge or leaf of $commit gets messages without their headers', async (release) => {
    const released = load(release);
    const [from, old, oldLeaf] = [await bridged(current), await bridged(released), newRouter(released)];
    await link(oldLeaf, released, await bridged(current), current);
    const receivers = [
      old.attachReceiver('/news'),
      oldLeaf.attachReceiver('/news'),
      old.attachReceiver('/jobs'),
    ];
    released.rpc.serve<number, number>(old, '/double', (n) => 2 * n);
    await settle();
    const options = { headers: { tenant: 'acme', 'Nats-Msg-Id': 'é\r\n' } };
    from.publish('/news', 1, options);
    await from.attachSender('/news').send(2, options);
    const jobs = from.attachSender('/jobs', { dispatch: current.router.roundRobin });
    await jobs.sendAll([1, 2], options);
    for (const rx of receivers) expect(await read(rx, 2)).toEqual([1, 2]);
    expect(await current.rpc.call(from, '/double', 4, options)).toBe(8);
  });

  test.each([withoutBus])(
    'a leaf of $commit receives round-robin messages, and nothing else that picks',
    async (release) => {
      const released = load(release);
      const [from, old] = [newRouter(current), newRouter(released)];
      await link(from, current, await bridged(current), current);
      await link(old, released, await bridged(current), current);
      const rx = old.attachReceiver('/jobs/in', { buffer: Infinity, keepOpen: true });
      collect(from, '/jobs/out');
      current.rpc.serve(from, '/new', () => 1);
      released.rpc.serve(old, '/old', () => 1);
      const inward = from.attachSender('/jobs/in', { dispatch: current.router.roundRobin });
      const outward = old.attachSender('/jobs/out', { dispatch: released.router.roundRobin });
      await inward.sendAll(range(300));
      await inward.close();
      // Settling does not cover what waits at the far hub for the leaf's credit.
      expect(await read(rx, 300)).toEqual(range(300));
      await settle();
      expect([rx.length, outward.peers]).toEqual([0, 0]);
      await expect(released.rpc.call(old, '/new')).rejects.toMatchObject({ code: 'ERR_NO_RESPONDER' });
      await expect(current.rpc.call(from, '/old', 0, { timeout: 100 })).rejects.toMatchObject({
        code: 'ERR_TIMEOUT',
      });
    },
  );

  describe.each(withBus)('between the leaves of two hubs, with $commit', (release) => {
    const released = load(release);

    async function leafOf(hubs: Build, leaves: Build) {
      const leaf = newRouter(leaves);
      await link(leaf, leaves, await bridged(hubs), hubs);
      return leaf;
    }

    test.each<[string, Build, Build, Build, Build]>([
      ['the leaves', released, current, current, released],
      ['the hubs', current, released, released, current],
      ['the sending leaf and its hub', released, released, current, current],
      ['the receiving leaf and its hub', current, current, released, released],
    ])('as %s, publishes, round-robin messages and calls cross', async (_, from, nearHub, farHub, to) => {
      const [a, b] = [await leafOf(nearHub, from), await leafOf(farHub, to)];
      const [news, jobs] = [b.attachReceiver('/news'), b.attachReceiver('/jobs')];
      to.rpc.serve<number, number>(b, '/double', (n) => 2 * n);
      await settle();
      for (const n of range(300)) a.publish('/news', n);
      const tx = a.attachSender('/jobs', { dispatch: from.router.roundRobin });
      const [published, shared] = await Promise.all([
        read(news, 300),
        read(jobs, 300),
        tx.sendAll(range(300)),
      ]);
      await tx.close();
      const result = await from.rpc.call(a, '/double', 4);
      expect({ published, shared, result }).toEqual({ published: range(300), shared: range(300), result: 8 });
    });
  });

  describe.each(directions)('$name', ({ from, to }) => {
    test.each([undefined, 'cbor'] as const)(
      'publish reaches a wildcard, on many ids (codec %s)',
      async (codec) => {
        const [a, b] = [await bridged(from, codec), await bridged(to, codec)];
        const got = collect(b, '/orders/**');
        await settle();
        const ids = ['/orders', '/orders/café/v1.2', ...range(200).map((n) => `/orders/${n}/created`)];
        for (const n of range(3)) for (const id of [...ids, '/stock']) a.publish(id, { n });
        await settle();
        expect(got).toHaveLength(3 * ids.length);
        for (const id of ids) expect(valuesOn(got, id)).toEqual([{ n: 0 }, { n: 1 }, { n: 2 }]);
      },
    );

    test('a reader of some subjects gets them with their type, and raises no alarm for the rest', async () => {
      const [a, b] = [await bridged(from), await bridged(to)];
      const types = new Set<string | undefined>();
      b.subscribe('/some/*', (_value, id) => void types.add(id.type));
      const got = collect(b, '/some/hot');
      await settle();
      for (const n of range(200)) {
        for (const id of ['/some/hot', '/other', `/some/${n}`, `/other/${n}`])
          a.publish(from.router.pathId(id, { type: 'Count' }), n);
      }
      await a.close();
      await b.settled();
      expect([valuesOn(got, '/some/hot'), [...types]]).toEqual([range(200), ['Count']]);
    });

    test('a gap in what is published on one id is counted', async () => {
      const [a, b] = [await bridged(from), await bridged(to)];
      const lossy = await connectTo([server]);
      connections.push(lossy);
      lossy.subscribe('acme.near', {
        callback: (_error, { data, reply }) =>
          Number(Buffer.from(data)) % 50 === 7 ? undefined : lossy.publish('acme.far', data, { reply }),
      });
      const lost: unknown[] = [];
      b.subscribe(b.sys.fault, ({ error }) => void lost.push(error.count));
      const rx = b.attachReceiver('/far', { buffer: Infinity });
      await Promise.all([lossy.flush(), settle()]);
      for (const n of range(200)) a.publish('/near', n);
      await read(rx, 196);
      await b.settled();
      expect((lost as number[]).reduce((sum, count) => sum + count, 0)).toBe(4);
      faults.length = 0;
    });

    test('a typed channel delivers once and in order, and closes without a loss', async () => {
      const [a, b] = [await bridged(from), await bridged(to)];
      const rx = b.attachReceiver(to.router.pathId<number>('/scores', { type: 'Score' }));
      const tx = a.attachSender(from.router.pathId<number>('/scores', { type: 'Score' }));
      await settle();
      await tx.sendAll(range(1000));
      await tx.close();
      expect(await read(rx, 1000)).toEqual(range(1000));
      await settle();
      expect(rx.length).toBe(0);
    });

    test('round-robin shares work among workers of both builds', async () => {
      const a = await bridged(from);
      const early = collect(await bridged(to), '/jobs');
      await settle();
      const tx = a.attachSender('/jobs', { dispatch: from.router.roundRobin });
      await settle();
      const shares = [early, collect(await bridged(to), '/*'), collect(await bridged(from), '/jobs')];
      // Less than the 5 s after which the sender would ask again by itself.
      await tx.waitForPeers(3, { signal: AbortSignal.timeout(4000) });
      await settle();
      await tx.sendAll(range(300));
      await tx.close();
      await settle();
      expect(shares).not.toContainEqual([]);
      expect((valuesOn(shares.flat(), '/jobs') as number[]).sort((x, y) => x - y)).toEqual(range(300));
    });

    test('a bridged router calls, and sends round-robin, where the current side is a leaf', async () => {
      const end = async (build: Build) => {
        if (build !== current) return bridged(build);
        const leaf = newRouter(current);
        await link(leaf, current, await bridged(current), current);
        return leaf;
      };
      const [a, b] = [await end(from), await end(to)];
      const rx = b.attachReceiver('/jobs');
      to.rpc.serve<number, number>(b, '/double', (n) => 2 * n);
      await settle();
      const tx = a.attachSender('/jobs', { dispatch: from.router.roundRobin });
      const [got] = await Promise.all([read(rx, 300), tx.sendAll(range(300))]);
      await tx.close();
      expect([got, await from.rpc.call(a, '/double', 4)]).toEqual([range(300), 8]);
    });

    test('calls bring back results and failures', async () => {
      const [a, b] = [await bridged(from), await bridged(to)];
      to.rpc.serve<number, string>(b, '/math/*', (n, { id }) => {
        if (n < 0) throw Object.assign(new Error('It is negative.'), { code: 'E_NEGATIVE' });
        return `${id.value} ${n * n}`;
      });
      await settle();
      const call = (id: string, n: number) => from.rpc.call(a, id, n);
      expect(await Promise.all(range(20).map((n) => call('/math/square', n)))).toEqual(
        range(20).map((n) => `/math/square ${n * n}`),
      );
      await expect(call('/math/square', -1)).rejects.toMatchObject({
        message: 'It is negative.',
        code: 'E_NEGATIVE',
      });
      await expect(call('/nobody', 1)).rejects.toMatchObject({ code: 'ERR_NO_RESPONDER' });
    });

    test.each<[string, () => Promise<Router[]>]>([
      [
        'with a link beside the bridges',
        async () => {
          const [a, b] = [await bridged(from), await bridged(to)];
          await link(a, from, b, to);
          return [a, b];
        },
      ],
      [
        'between the leaves of two hubs',
        async () => {
          const [a, b] = [newRouter(from), newRouter(to)];
          await link(a, from, await bridged(to), to);
          await link(b, to, await bridged(from), from);
          return [a, b];
        },
      ],
    ])('%s, each message arrives once and in order', async (_, arrange) => {
      const [a, b] = (await arrange()) as [Router, Router];
      const rx = b.attachReceiver('/*', { keepOpen: true, buffer: Infinity });
      await settle();
      const tx = a.attachSender('/sent');
      await settle();
      for (const n of range(200)) {
        a.publish('/published', n);
        await tx.send(n);
      }
      await tx.close();
      const got: [string, unknown][] = [];
      for await (const { id, value } of rx.messages())
        if (got.push([id.value, value]) === 400) void settle().then(() => rx.drain());
      expect([valuesOn(got, '/published'), valuesOn(got, '/sent')]).toEqual([range(200), range(200)]);
    });
  });
});
