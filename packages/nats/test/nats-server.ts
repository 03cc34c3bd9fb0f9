import { connect, type NatsConnection } from '@nats-io/transport-node';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createConnection, createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';

const program = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin']
  .map((folder) => join(folder, 'nats-server'))
  .find((path) => existsSync(path));

const MISSING = 'nats-server is not on PATH or in /usr/sbin. Get it with: apt-get install nats-server';

/** Like `describe`, for tests that need the server. */
export function describeWithNats(name: string, tests: () => void) {
  if (program) return describe(name, tests);
  if (process.env.CI) return test(name, () => Promise.reject(new Error(MISSING)));
  process.stderr.write(`Skipped "${name}": ${MISSING}\n`);
  describe.skip(name, tests);
}

export interface NatsServer {
  port: number;
  clusterPort: number | undefined;
  kill(): Promise<void>;
}

/** Starts a server on a free loopback port. */
export async function startServer(config = ''): Promise<NatsServer> {
  const folder = mkdtempSync(join(tmpdir(), 'chanmesh-nats-'));
  writeFileSync(join(folder, 'nats.conf'), `host: 127.0.0.1\nport: -1\n${config}\n`);
  const child = spawn(program!, ['-c', join(folder, 'nats.conf')], { stdio: ['ignore', 'ignore', 'pipe'] });
  const exited = once(child, 'exit');
  let log = '';
  const portFor = (what: string) => new RegExp(`${what} connections on 127.0.0.1:(\\d+)\\s`).exec(log)?.[1];
  await new Promise<void>((resolve, reject) => {
    child.stderr.on('data', (chunk) => {
      log += chunk;
      const listens = portFor('client') && (portFor('route') || !config.includes('cluster'));
      if (listens && log.includes('Server is ready')) resolve();
    });
    exited.then(() => reject(new Error(`nats-server exited:\n${log}`)), reject);
  }).finally(() => rmSync(folder, { recursive: true }));
  return {
    port: Number(portFor('client')),
    clusterPort: Number(portFor('route')) || undefined,
    async kill() {
      child.kill('SIGKILL');
      await exited;
    },
  };
}

export async function startCluster(size: number) {
  const servers: NatsServer[] = [];
  while (servers.length < size) {
    const routes = servers.map(({ clusterPort }) => `"nats://127.0.0.1:${clusterPort}"`).join(', ');
    const config = `cluster { name: test, host: 127.0.0.1, port: -1, no_advertise: true, routes: [${routes}] }`;
    servers.push(await startServer(config));
  }
  return servers;
}

/** A way to `server` that can go silent, break and come back. */
export async function startRelay(server: NatsServer) {
  const sockets: Socket[] = [];
  let broken = false;
  const listener = createServer((near) => {
    if (broken) return void near.destroy();
    const far = createConnection(server.port, '127.0.0.1');
    for (const socket of [near, far]) sockets.push(socket.on('error', () => {}));
    near.pipe(far).pipe(near);
  }).listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const cut = () => {
    broken = true;
    for (const socket of sockets.splice(0)) socket.destroy();
  };
  return {
    port: (listener.address() as AddressInfo).port,
    clusterPort: undefined,
    silence: () => sockets.forEach((socket) => socket.unpipe()),
    cut,
    mend: () => void (broken = false),
    async kill() {
      cut();
      await once(listener.close(), 'close');
    },
  };
}

export function connectTo(servers: NatsServer[], options = {}): Promise<NatsConnection> {
  return connect({
    servers: servers.map(({ port }) => `127.0.0.1:${port}`),
    noRandomize: true,
    ignoreClusterUpdates: true,
    maxReconnectAttempts: -1,
    reconnectTimeWait: 20,
    reconnectJitter: 0,
    ...options,
  });
}
