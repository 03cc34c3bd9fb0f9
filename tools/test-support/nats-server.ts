import { connect, type NatsConnection } from '@nats-io/transport-node';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { findProgram } from './program.js';
import { Relay } from './relay.js';

const program = findProgram('nats-server', 'CHANMESH_NATS_SERVER');

/** Like `describe`, for tests that need the server. */
export const describeWithNats = program.describe;

export interface NatsServer {
  port: number;
  clusterPort: number | undefined;
  kill(): Promise<void>;
}

/** Starts a server on a loopback port, by default a free one. */
export async function startServer(config = '', port = -1) {
  const folder = mkdtempSync(join(tmpdir(), 'chanmesh-nats-'));
  const configure = (text: string) =>
    writeFileSync(join(folder, 'nats.conf'), `host: 127.0.0.1\nport: ${port}\n${text}\n`);
  configure(config);
  const child = spawn(program.path!, ['-c', join(folder, 'nats.conf')], {
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const exited = once(child, 'exit').finally(() => rmSync(folder, { recursive: true }));
  let log = '';
  const portFor = (what: string) => new RegExp(`${what} connections on 127.0.0.1:(\\d+)\\s`).exec(log)?.[1];
  await new Promise<void>((resolve, reject) => {
    child.stderr.on('data', (chunk) => {
      log += chunk;
      const listens = portFor('client') && (portFor('route') || !config.includes('cluster'));
      if (listens && log.includes('Server is ready')) resolve();
    });
    exited.then(() => reject(new Error(`nats-server exited:\n${log}`)), reject);
  });
  return {
    port: Number(portFor('client')),
    clusterPort: Number(portFor('route')) || undefined,
    /** Replaces its configuration while it runs. */
    async reload(text: string) {
      const seen = log.length;
      configure(text);
      child.kill('SIGHUP');
      while (!log.includes('Reloaded server configuration', seen)) await once(child.stderr, 'data');
    },
    /** Suspends its process, until it is killed. */
    freeze: () => void child.kill('SIGSTOP'),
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
  const relay = await Relay.to(`nats://127.0.0.1:${server.port}`);
  return {
    port: Number(new URL(relay.url).port),
    clusterPort: undefined,
    silence: () => relay.stall(),
    cut() {
      relay.refusing = true;
      relay.cut();
    },
    mend: () => void (relay.refusing = false),
    kill: () => relay.close(),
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
