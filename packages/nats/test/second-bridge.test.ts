import { bridgeNats } from '@chanmesh/nats';
import { dial, listen } from '@chanmesh/node';
import { connect } from '@chanmesh/proxy';
import type { Router } from '@chanmesh/router';
import { describeWithNats } from '../../../tools/test-support/nats-server.js';
import { Relay } from '../../../tools/test-support/relay.js';
import { startTraffic, watchTraffic } from '../../../tools/test-support/traffic.js';
import { thorough } from '../../../tools/test-support/thorough.js';
import { collect, until, useFleet } from './fleet.js';

const ROUNDS = thorough ? 3 : 2;

describeWithNats('a second bridge comes and goes while all publish', () => {
  const fleet = useFleet();

  const transports = {
    memory: async (host: Router) => async (guest: Router) => (await connect(guest, host))[0],
    async tcp(host: Router) {
      const { url } = await listen(host, 'tcp://127.0.0.1:0');
      return (guest: Router) => dial(guest, url);
    },
  };
  const cases = (['memory', 'tcp'] as const).flatMap((transport) =>
    [0, 1].flatMap((leavesOfA) => [0, 1].map((leavesOfB) => ({ transport, leavesOfA, leavesOfB }))),
  );

  /** Each publishes, and each watches all of them. */
  async function converse(routers: Router[]) {
    const watches = routers.map((_, from) => routers.map((router) => watchTraffic(router, `/${from}`)));
    await fleet.settle();
    const traffic = routers.map((router, from) => startTraffic(router, `/${from}`));
    return {
      more: () => traffic[0]!.more(),
      /** The first messages over a new link may overtake the last ones over NATS. */
      async excuseOvertaking(during: () => Promise<unknown>) {
        const before = watches.flat().map(({ overtaken }) => overtaken.length);
        await during();
        await fleet.settle();
        for (const [index, { overtaken }] of watches.flat().entries()) overtaken.length = before[index]!;
      },
      async finish() {
        const sent = await Promise.all(traffic.map((each) => each.stop()));
        await fleet.settle();
        await fleet.settle();
        expect(watches.flatMap((row, from) => row.flatMap((watch) => watch.flaws(sent[from]!)))).toEqual([]);
        return watches.flat().flatMap(({ overtaken }) => overtaken);
      },
    };
  }

  async function leavesOf(hub: Router, count: number, transport: keyof typeof transports) {
    const leaves = Array.from({ length: count }, () => fleet.router({ name: `leaf of ${hub.name}` }));
    for (const leaf of leaves) await (await transports[transport](hub))(leaf);
    return leaves;
  }

  test.each(cases)('by a link: %j', async ({ transport, leavesOfA, leavesOfB }) => {
    const [a, b] = [await fleet.bridged({}, { name: 'a' }), await fleet.bridged({}, { name: 'b' })];
    const leaves = [
      ...(await leavesOf(a, leavesOfA, transport)),
      ...(await leavesOf(b, leavesOfB, transport)),
    ];
    const linkToA = await transports[transport](a);
    const talk = await converse([a, b, ...leaves]);
    for (let round = 0; round < ROUNDS; round++) {
      await talk.more();
      const linking = linkToA(b);
      await talk.excuseOvertaking(() => linking);
      await talk.more();
      await (await linking).close();
    }
    await talk.more();
    expect(await talk.finish()).toEqual([]);
  });

  test.each(cases)('on a linked router: %j', async ({ transport, leavesOfA, leavesOfB }) => {
    const [a, b] = [await fleet.bridged({}, { name: 'a' }), fleet.router({ name: 'b' })];
    const leaves = [
      ...(await leavesOf(a, leavesOfA, transport)),
      ...(await leavesOf(b, leavesOfB, transport)),
    ];
    await (
      await transports[transport](a)
    )(b);
    const connection = await fleet.client();
    const talk = await converse([a, b, ...leaves]);
    for (let round = 0; round < ROUNDS; round++) {
      await talk.more();
      const bridge = bridgeNats(b, connection);
      const heard = connection.stats().inMsgs;
      await until(() => connection.stats().inMsgs > heard + 100);
      await bridge.close();
    }
    await talk.more();
    expect(await talk.finish()).toEqual([]);
  });

  test.each(['memory', 'tcp'] as const)(
    'linked routers get their first leaves, over %s',
    async (transport) => {
      const [a, b] = [await fleet.bridged({}, { name: 'a' }), await fleet.bridged({}, { name: 'b' })];
      await (
        await transports[transport](a)
      )(b);
      const talk = await converse([a, b]);
      for (const hub of [a, b]) {
        await talk.more();
        await leavesOf(hub, 1, transport);
      }
      await talk.more();
      expect(await talk.finish()).toEqual([]);
    },
  );

  test("a leaf's first message arrives once at a leaf that is slow to reach", async () => {
    const [a, b] = [await fleet.bridged(), await fleet.bridged()];
    const relay = await Relay.to((await listen(a, 'tcp://127.0.0.1:0')).url);
    fleet.own({ port: 0, clusterPort: undefined, kill: () => relay.close() });
    await dial(b, relay.url);
    const [from, to] = [...(await leavesOf(a, 1, 'memory')), ...(await leavesOf(b, 1, 'memory'))];
    const [near, far] = [collect(a, '/x'), collect(to!, '/x')];
    await fleet.settle();
    const resume = relay.pause();
    from!.publish('/x', 1);
    await until(() => near.length === 1);
    for (const { connection } of [a, b]) await connection.flush();
    resume();
    await fleet.settle();
    expect(far).toEqual([1]);
  });
});
