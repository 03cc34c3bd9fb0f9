// Hubs restart in good order while a mesh is upgraded or rolled back: on loopback sockets, with default options.
import type { Router } from '@chanmesh/router';
import { EventEmitter, on } from 'node:events';
import { ascending, range } from '../../test-support/behaviour/harness.js';
import { startTraffic, watchTraffic } from '../../test-support/traffic.js';
import { type Build, current, load, withBus } from './support/releases.js';

const ANY_PORT = 'tcp://127.0.0.1:0';

interface Member {
  readonly build: Build;
  readonly router: Router;
}

/** Every mix that has some current code. Each client both publishes and subscribes, so their order does not matter. */
const mixes = withBus.flatMap((release) => {
  const was = { name: release.commit, build: load(release) };
  const now = { name: 'current', build: current };
  const pairs = [
    [was, was],
    [was, now],
    [now, now],
  ] as const;
  return [was, now]
    .flatMap((from) => [was, now].flatMap((to) => pairs.map(([a, b]) => [from, to, a, b] as const)))
    .filter((mix) => mix.includes(now))
    .map(([from, to, a, b]) => ({
      name: `hubs go from ${from.name} to ${to.name}, with clients of ${a.name} and ${b.name}`,
      oldHub: from.build,
      newHub: to.build,
      clientBuilds: [a.build, b.build],
    }));
});

const routers: Router[] = [];
const traffics: ReturnType<typeof startTraffic>[] = [];
const faults: string[] = [];

afterEach(async () => {
  await Promise.all(traffics.splice(0).map((traffic) => traffic.stop()));
  const signal = AbortSignal.abort();
  await Promise.allSettled(routers.splice(0).map((router) => router.close({ signal })));
  faults.length = 0;
});

function newRouter(build: Build, name: string) {
  const router = new build.router.Router({ name });
  router.subscribe(router.sys.fault, ({ error }) => void faults.push(`${name}: ${error.message}`));
  routers.push(router);
  return router;
}

/** It links to the other hub before it takes clients. */
async function startHub(build: Build, name: string, where: string, otherHub?: string) {
  const router = newRouter(build, name);
  if (otherHub) await build.node.dial(router, otherHub);
  return { router, url: (await build.node.listen(router, where)).url };
}

async function startClient(build: Build, name: string, urls: string[]): Promise<Member> {
  const router = newRouter(build, name);
  await build.node.dial(router, urls);
  return { build, router };
}

/** Has one client publish steadily to another. */
async function startFlow(from: Router, to: Router) {
  const watch = watchTraffic(to, `/${from.name}`);
  const arrivals = new EventEmitter();
  to.subscribe(`/${from.name}/*`, (value) => void arrivals.emit('value', value));
  await to.settled();
  const traffic = startTraffic(from, `/${from.name}`);
  traffics.push(traffic);
  return {
    more: () => traffic.more(),
    async flowing() {
      const { sent } = traffic;
      for await (const [value] of on(arrivals, 'value')) if (value >= sent) return;
    },
    async stop() {
      const sent = await traffic.stop();
      await from.settled();
      return [...watch.flaws(sent), ...watch.overtaken];
    },
  };
}

/** Starts a flow each way. */
async function startPublishing({ router: a }: Member, { router: b }: Member) {
  const flows = await Promise.all([startFlow(a, b), startFlow(b, a)]);
  return {
    /** Resolves when more has been published, whether or not it arrives. */
    more: () => Promise.all(flows.map((flow) => flow.more())),
    /** Resolves when something that is published from now on has arrived. */
    flowing: () => Promise.all(flows.map((flow) => flow.flowing())),
    /** Gives what was lost, doubled or overtaken. */
    stop: async () => (await Promise.all(flows.map((flow) => flow.stop()))).flat(),
  };
}

describe.each(mixes)('$name', ({ oldHub, newHub, clientBuilds }) => {
  const startClients = (...urls: [string[], string[]]) =>
    Promise.all([
      startClient(clientBuilds[0]!, 'ann', urls[0]),
      startClient(clientBuilds[1]!, 'bob', urls[1]),
    ]);

  test('two linked hubs restart in turn, and no publish is lost or doubled', async () => {
    const east = await startHub(oldHub, 'old east', ANY_PORT);
    const west = await startHub(oldHub, 'old west', ANY_PORT, east.url);
    const publishing = await startPublishing(
      ...(await startClients([east.url, west.url], [west.url, east.url])),
    );
    for (const [hub, other, name] of [
      [east, west, 'new east'],
      [west, east, 'new west'],
    ] as const) {
      await publishing.flowing();
      await hub.router.close();
      await publishing.more();
      await startHub(newHub, name, hub.url, other.url);
    }
    await publishing.flowing();
    expect({ flaws: await publishing.stop(), faults }).toEqual({ flaws: [], faults: [] });
  });

  test('the only hub restarts, and no publish is lost or doubled', async () => {
    const { router, url } = await startHub(oldHub, 'old hub', ANY_PORT);
    const publishing = await startPublishing(...(await startClients([url], [url])));
    await publishing.flowing();
    await router.close();
    await publishing.more();
    await startHub(newHub, 'new hub', url);
    await publishing.flowing();
    expect({ flaws: await publishing.stop(), faults }).toEqual({ flaws: [], faults: [] });
  });

  describe.each(['from the old hub to the new', 'from the new hub to the old'])('%s', (way) => {
    let from: Member;
    let to: Member;

    beforeEach(async () => {
      const old = await startHub(oldHub, 'old hub', ANY_PORT);
      const { url } = await startHub(newHub, 'new hub', ANY_PORT, old.url);
      const [ann, bob] = await startClients([old.url], [url]);
      [from, to] = way.endsWith('new') ? [ann, bob] : [bob, ann];
    });

    test('held state is seen, changed and let go', async () => {
      const holder = from.build.state.hold(from.router, '/members/a', 1);
      await from.router.settled();
      const changes = to.build.state.watch(to.router, '/members/*')[Symbol.asyncIterator]();
      const next = async () => (await changes.next()).value;
      expect(await next()).toMatchObject({
        type: 'set',
        key: holder.key,
        id: { value: '/members/a' },
        value: 1,
      });
      holder.set(2);
      expect(await next()).toMatchObject({ type: 'set', value: 2 });
      holder.close();
      expect({ last: await next(), faults }).toMatchObject({
        last: { type: 'delete', value: 2 },
        faults: [],
      });
    });

    test('listIds finds an id of each role', async () => {
      to.router.attachSender('/ticks');
      to.router.attachReceiver('/orders/*');
      to.build.rpc.serve(to.router, '/price', () => 1);
      to.build.state.hold(to.router, '/members/a', 1);
      await to.router.settled();
      const listed = (await from.build.proxy.listIds(from.router)).map(
        ({ role, id }) => `${role} ${id.value}`,
      );
      expect({ listed: listed.sort(), faults }).toEqual({
        listed: ['holder /members/a', 'receiver /orders/*', 'sender /ticks', 'server /price'],
        faults: [],
      });
    });

    test('a job with retry is started again if it fails, and the others once', async () => {
      const started: number[] = [];
      to.router.subscribe<number>('/jobs', (job) => {
        const isFirstTry = !started.includes(job);
        started.push(job);
        if (job === 2 && isFirstTry) throw new Error('disk full');
      });
      await to.router.settled();
      const jobs = from.router.attachSender('/jobs', { dispatch: from.build.router.roundRobin, retry: {} });
      await jobs.sendAll(range(5));
      await jobs.close();
      expect({ started: ascending(started), faults }).toEqual({
        started: [0, 1, 2, 2, 3, 4],
        faults: [expect.stringMatching(`^${to.router.name}: .*disk full`)],
      });
    });
  });
});
