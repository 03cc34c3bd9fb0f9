import { bridgeNats, type NatsBridgeOptions } from '@chanmesh/nats';
import { type Fault, type Kind, type PathKind, Router, type RouterOptions } from '@chanmesh/router';
import type { NatsConnection } from '@nats-io/transport-node';
import { connectTo, type NatsServer, startServer } from '../../../tools/test-support/nats-server.js';

export const range = (count: number, from = 0) => Array.from({ length: count }, (_, index) => from + index);
export const sorted = (values: unknown[]) => (values as number[]).toSorted((a, b) => a - b);

/** Resolves once `condition` holds. */
export async function until(condition: () => unknown) {
  const deadline = Date.now() + 10_000;
  while (!condition()) {
    if (Date.now() > deadline) throw new Error(`Never came true: ${condition.toString()}`);
    await new Promise((resolve) => setTimeout(resolve, 2));
  }
}

export function collect<K extends Kind>(router: Router<K>, id: Parameters<Router<K>['subscribe']>[0]) {
  const values: unknown[] = [];
  router.subscribe(id, (value) => void values.push(value));
  return values;
}

/** Routers and clients on a server that a file's tests share. A fault that a test does not take fails it. */
export function useFleet(config = '') {
  let shared: NatsServer;
  const routers: Router<Kind>[] = [];
  const connections: NatsConnection[] = [];
  const servers: NatsServer[] = [];
  const faults: Fault['error'][] = [];

  beforeAll(async () => void (shared = await startServer(config)));
  afterAll(() => shared.kill());
  afterEach(async () => {
    const unexpected = faults.map(({ message }) => message);
    await Promise.all(routers.splice(0).map((router) => router.close()));
    await Promise.all(connections.splice(0).map((connection) => connection.close()));
    await Promise.all(servers.splice(0).map((server) => server.kill()));
    faults.length = 0;
    expect(unexpected).toEqual([]);
  });

  const fleet = {
    faults,
    get server() {
      return shared;
    },
    /** Has a server killed after the test. */
    own<S extends NatsServer>(server: S) {
      servers.push(server);
      return server;
    },
    async client(to = [shared], options = {}) {
      const connection = await connectTo(to, options);
      connections.push(connection);
      return connection;
    },
    router<K extends Kind = PathKind>(options: RouterOptions<K> = {}) {
      const router = new Router(options);
      router.subscribe(
        router.sys.fault,
        ({ error }, id) => void (id.member === 'local' && faults.push(error)),
      );
      routers.push(router as unknown as Router<Kind>);
      return router;
    },
    async bridged<K extends Kind = PathKind>(
      options: NoInfer<NatsBridgeOptions<K>> = {},
      routerOptions: RouterOptions<K> = {},
      given?: NatsConnection,
    ) {
      const router = fleet.router(routerOptions);
      const connection = given ?? (await fleet.client());
      return Object.assign(router, { connection, bridge: bridgeNats(router, connection, options) });
    },
    /** Twice, so that whatever one router has sent has reached each of the others. */
    async settle() {
      for (let round = 0; round < 2; round++) {
        const open = connections.filter((connection) => !connection.isClosed());
        await Promise.all([
          ...routers.map((router) => router.settled()),
          // One that is redialling forgets its pings, and its router waits for it.
          ...open.map((each) => each.flush().catch(() => undefined)),
        ]);
      }
    },
    takeFaults: () => faults.splice(0).map(({ code, id, count }) => ({ code, id, count })),
  };
  return fleet;
}
