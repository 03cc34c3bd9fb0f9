import { AsyncLocalStorage } from 'node:async_hooks';
import { connect, globFilter, mount } from '@chanmesh/proxy';
import { pathId, roundRobin, type Router } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import { describeWithNats, startRelay } from '../../../tools/test-support/nats-server.js';
import { collect, range, until, useFleet } from './fleet.js';

/** New ids, with one that is in use between them. */
const idOf = (n: number) => (n % 3 === 0 ? '/orders/all/created' : `/orders/${n}/created`);

function record(router: Router, pattern: string) {
  const got: [string, unknown][] = [];
  router.subscribe(pattern, (value, id) => void got.push([id.value, value]));
  return got;
}

describeWithNats('publish over NATS', () => {
  const fleet = useFleet();

  test('a new id costs one NATS message, and leaves no sender and a bounded cache', async () => {
    const [here, there] = [await fleet.bridged(), await fleet.bridged()];
    const got = collect(there, '/orders/*/created');
    await fleet.settle();
    const before = here.connection.stats().outMsgs;
    for (const n of range(30_000)) here.publish(`/orders/${n}/created`, n);
    expect(here.stats().publishers).toBeLessThan(10_000);
    await here.bridge.close();
    await there.settled();
    expect(got).toEqual(range(30_000));
    expect(here.connection.stats().outMsgs - before).toBe(30_000);
  });

  test("what comes from NATS has a sender, and none of the connection's async context", async () => {
    const storage = new AsyncLocalStorage<string>();
    const [here, there] = [await fleet.bridged(), await storage.run('request', () => fleet.bridged())];
    const seen: unknown[] = [];
    there.subscribe('/in/*', (_value, { from }) => void seen.push([from, storage.getStore()]));
    serve(there, '/who', (_args, { from }) => void seen.push([from, storage.getStore()]));
    await fleet.settle();
    here.publish('/in/published', 1);
    await here.attachSender('/in/job', { dispatch: roundRobin }).send(1);
    await call(here, '/who', null);
    await until(() => seen.length === 3);
    expect(seen).toEqual(Array(3).fill([{ router: 'nats' }, undefined]));
  });

  test.each([2 ** 20, 1000])('order holds across ids, with a window of %d bytes', async (window) => {
    const here = await fleet.bridged({ limits: { unconfirmedBytes: window } });
    const [echoed, got] = [record(here, '/orders/**'), record(await fleet.bridged(), '/orders/**')];
    await fleet.settle();
    for (const n of range(2000)) here.publish(idOf(n), n);
    await fleet.settle();
    expect(got).toEqual(range(2000).map((n) => [idOf(n), n]));
    expect(echoed).toEqual(got);
  });

  test('a reader of only some subjects sees no gaps, and each id keeps its type', async () => {
    const [here, there] = [await fleet.bridged(), await fleet.bridged()];
    const types = new Set<string>();
    there.subscribe('/some/*', (_value, id) => void types.add(`${id.value} ${id.type}`));
    await fleet.settle();
    for (const n of range(200)) {
      here.publish(pathId('/some/typed', { type: 'a.b' }), n);
      for (const id of ['/other', `/other/${n}`, '/some/bare']) here.publish(id, n);
    }
    await here.bridge.close();
    await there.settled();
    expect([...types]).toEqual(['/some/typed a.b', '/some/bare undefined']);
  });

  test('what is missed at the end is counted once the id falls idle', async () => {
    const here = await fleet.bridged();
    const relay = fleet.own(await startRelay(fleet.server));
    const there = await fleet.bridged({}, {}, await fleet.client([relay]));
    const got = collect(there, '/a');
    await fleet.settle();
    for (const n of range(2)) here.publish('/a', n);
    await until(() => got.length === 2);
    relay.cut();
    await until(() => there.bridge.state === 'interrupted');
    for (const n of range(3)) here.publish('/a', n);
    await here.settled();
    relay.mend();
    await until(() => fleet.faults.length === 2);
    expect(fleet.takeFaults()).toEqual([
      { code: 'ERR_LINK_LOST' },
      { code: 'ERR_MESSAGES_LOST', id: '/a', count: 3 },
    ]);
  });

  test('through an outage the unconfirmed are counted, the rest waits, and local receivers go on', async () => {
    const relay = fleet.own(await startRelay(fleet.server));
    const here = await fleet.bridged({ limits: { unconfirmedBytes: 2000 } }, {}, await fleet.client([relay]));
    const [local, remote] = [collect(here, '/n/*'), collect(await fleet.bridged(), '/n/*')];
    await fleet.settle();
    relay.silence();
    const accepted = range(500).filter((n) => here.publish(`/n/${n % 2}`, n)).length;
    expect([local, here.stats().queued]).toEqual([range(500), 500 - accepted]);
    relay.cut();
    await until(() => here.bridge.state === 'interrupted');
    relay.mend();
    await fleet.settle();
    expect(accepted).toBeGreaterThan(10);
    expect(remote).toEqual(range(500).slice(accepted));
    expect(fleet.takeFaults().filter(({ code }) => code !== 'ERR_LINK_LOST')).toEqual([
      { code: 'ERR_MESSAGES_LOST', id: '/n/0', count: Math.ceil(accepted / 2) },
      { code: 'ERR_MESSAGES_LOST', id: '/n/1', count: Math.floor(accepted / 2) },
    ]);
  });

  test('publish throws when too much waits, and closing counts all that did', async () => {
    const relay = fleet.own(await startRelay(fleet.server));
    const here = await fleet.bridged({ timeouts: { drain: 10 } }, {}, await fleet.client([relay]));
    relay.cut();
    await until(() => here.bridge.state === 'interrupted');
    let count = 0;
    expect(() => {
      for (; count < 1_100_000; count++) here.publish('/a', 0);
    }).toThrow(expect.objectContaining({ code: 'ERR_OVERFLOW', id: '/a' }));
    await expect(here.bridge.close()).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
    expect(fleet.takeFaults()).toEqual([{ code: 'ERR_MESSAGES_LOST', id: '/a', count }]);
  });

  test('a value that NATS cannot carry throws, and goes nowhere', async () => {
    const [here, leaf] = [await fleet.bridged(), fleet.router()];
    await connect(here, leaf);
    const got = [collect(here, '/a'), collect(leaf, '/a')];
    await fleet.settle();
    expect(() => here.publish('/a', 1n)).toThrow(expect.objectContaining({ code: 'ERR_ENCODE' }));
    await fleet.settle();
    expect(got).toEqual([[], []]);
  });

  describe('for leaves', () => {
    test('many ids cross two hubs in order, both ways, with no stream', async () => {
      const hubs = [await fleet.bridged({ limits: { unconfirmedBytes: 5000 } }), await fleet.bridged()];
      const leaves = range(4).map(() => fleet.router());
      for (const [index, leaf] of leaves.entries()) await connect(hubs[index % 2]!, leaf);
      const routers = [...hubs, ...leaves];
      const got = routers.map((router) => [record(router, '/0/**'), record(router, '/1/**')]);
      await fleet.settle();
      const streams = () => routers.map((router) => router.stats().streams);
      const before = streams();
      for (const n of range(3000)) for (const from of [0, 1]) leaves[from]!.publish(`/${from}${idOf(n)}`, n);
      await until(() => got.flat().every(({ length }) => length >= 3000));
      expect(streams()).toEqual(before);
      await fleet.settle();
      const all = [0, 1].map((from) => range(3000).map((n) => [`/${from}${idOf(n)}`, n]));
      for (const each of got) expect(each).toEqual(all);
    });

    test("the bridge's filter and mount apply to them, both ways", async () => {
      const secret = { deny: ['/nats/*/secret'] };
      const filter = globFilter({ inward: secret, outward: secret });
      const hub = await fleet.bridged({ translator: mount('/nats'), filter });
      const [other, leaf] = [await fleet.bridged(), fleet.router()];
      await connect(hub, leaf);
      const got = [record(leaf, '/nats/in/*'), record(other, '/out/*')];
      await fleet.settle();
      for (const last of ['secret', 'open']) {
        other.publish(`/in/${last}`, 1);
        leaf.publish(`/nats/out/${last}`, 2);
      }
      await fleet.settle();
      expect(got).toEqual([[['/nats/in/open', 1]], [['/out/open', 2]]]);
    });

    test('one that does not read holds up no other', async () => {
      const [hub, other] = [await fleet.bridged(), await fleet.bridged()];
      const [slow, fast] = [fleet.router(), fleet.router()];
      await Promise.all([connect(hub, slow), connect(hub, fast)]);
      const unread = slow.attachReceiver('/a', { buffer: 1, keepOpen: true });
      const got = collect(fast, '/a');
      await fleet.settle();
      for (const n of range(20_000)) other.publish('/a', n);
      await until(() => got.length === 20_000);
      const late = [];
      for await (const value of unread) if (late.push(value) === 20_000) break;
      expect([got, late]).toEqual([range(20_000), range(20_000)]);
    });

    test('an outage at the hub is reported to the leaf that published, and holds up no other leaf', async () => {
      const relay = fleet.own(await startRelay(fleet.server));
      const options = { limits: { unconfirmedBytes: 1000 } };
      const hub = await fleet.bridged(options, {}, await fleet.client([relay]));
      const [from, beside] = [fleet.router(), fleet.router()];
      await Promise.all([connect(hub, from), connect(hub, beside)]);
      const [near, far] = [collect(beside, '/a'), collect(await fleet.bridged(), '/a')];
      const atLeaf: unknown[] = [];
      from.subscribe(from.sys.fault, ({ error }, id) => void (id.member === 'local' && atLeaf.push(error)));
      await fleet.settle();
      relay.silence();
      from.publish('/a', 'lost');
      await until(() => near.length === 1);
      relay.cut();
      await until(() => atLeaf.length === 1);
      for (const n of range(20_000)) from.publish('/a', n);
      await until(() => near.length === 20_001);
      relay.mend();
      await fleet.settle();
      expect(far).toEqual(range(20_000));
      expect(atLeaf).toMatchObject([{ code: 'ERR_MESSAGES_LOST', id: '/a', count: 1 }]);
      expect(fleet.takeFaults().filter(({ code }) => code !== 'ERR_LINK_LOST')).toHaveLength(2);
    });

    test('a closing bridge sends what they had published', async () => {
      const [hub, leaf] = [await fleet.bridged({ limits: { unconfirmedBytes: 1000 } }), fleet.router()];
      await connect(hub, leaf);
      const got = collect(await fleet.bridged(), '/orders/**');
      await fleet.settle();
      for (const n of range(5000)) leaf.publish(idOf(n), n);
      await hub.bridge.close();
      await fleet.settle();
      expect(got).toEqual(range(5000));
    });
  });

  test('a new id has a stamp only if it could come back, and never comes back', async () => {
    const [router, client] = [await fleet.bridged({ prefix: 'p' }), await fleet.client()];
    const stamped: Record<string, boolean> = {};
    client.subscribe('p.*.*', {
      callback: (_error, { subject, reply }) => void (stamped[subject] = reply !== ''),
    });
    const heard = collect(router, '/heard/*');
    await fleet.settle();
    for (const root of ['heard', 'unheard', 'late']) router.publish(`/${root}/1`, 1);
    const late = collect(router, '/late/*');
    await fleet.settle();
    const all = collect(router, '/*/*');
    router.publish('/unheard/2', 2);
    await fleet.settle();
    expect(stamped).toMatchObject({
      'p.heard.1': true,
      'p.unheard.1': false,
      'p.late.1': true,
      'p.unheard.2': true,
    });
    expect([heard, late, all]).toEqual([[1], [], [2]]);
  });

  test('in a run of new ids, each goes to the receivers that match it then', async () => {
    const [from, to] = [await fleet.bridged(), await fleet.bridged()];
    const got = ['/a/*/x', '/a/*/y', '/a/7/*', '/a/**'].map((pattern) => collect(to, pattern));
    const run = async (start: number) => {
      await fleet.settle();
      for (const n of range(10, start)) from.publish(`/a/${n}/${n % 5 < 3 ? 'x' : 'y'}`, n);
      await fleet.settle();
    };
    await run(0);
    const added = collect(to, '/a/*/y');
    await run(10);
    const where = (test: (n: number) => boolean) => range(20).filter(test);
    expect(got).toEqual([where((n) => n % 5 < 3), where((n) => n % 5 >= 3), [7], range(20)]);
    expect(added).toEqual([13, 14, 18, 19]);
  });
});
