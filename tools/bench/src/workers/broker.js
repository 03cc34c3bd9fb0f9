// What stands between two ends. Each export starts one, and gives at least its `url`.
import { spawn } from 'node:child_process';
import { connect, createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { listenOnLoopback, placeOf } from '../peers/loopback.js';
import { natsServerEnvironment } from '../peers/nats-server.js';

export async function chanmesh() {
  const { listen } = await import('@chanmesh/node');
  const { strictRouter } = await import('../peers/strict-router.js');
  return { url: (await listen(strictRouter(), 'tcp://127.0.0.1:0')).url };
}

export async function aedes({ echo }) {
  const broker = await (await import('aedes')).Aedes.createBroker();
  return { url: await listenOnLoopback(createServer({ noDelay: echo }, broker.handle), 'mqtt') };
}

/** This process only minds nats-server, so that it ends even if the benchmark is killed. */
export function nats() {
  const server = spawn('nats-server', ['--addr', '127.0.0.1', '--port', '-1', '--http_port', '-1'], {
    env: natsServerEnvironment,
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  process.on('exit', () => server.kill('SIGKILL'));
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1));
  server.on('exit', () => process.exit(1));
  return new Promise((resolve, reject) => {
    server.on('error', ({ code }) => {
      reject(new Error(`nats-server did not start (${code}). Install it: apt-get install nats-server`));
    });
    const found = {};
    createInterface(server.stderr).on('line', (line) => {
      console.error(line);
      const address = /127\.0\.0\.1:\d+/.exec(line)?.[0];
      if (line.includes('http monitor on')) found.monitor = `http://${address}`;
      if (line.includes('client connections on')) found.url = `nats://${address}`;
      if (line.includes('Server is ready')) resolve(found);
    });
  });
}

/** Forwards TCP to `url`, holding each piece for `milliseconds` in either direction. */
export async function delay(url, milliseconds) {
  const forward = (from, to) => from.on('data', (chunk) => setTimeout(() => to.write(chunk), milliseconds));
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ ...placeOf(url), noDelay: true });
    forward(near, far);
    forward(far, near);
  });
  return { url: await listenOnLoopback(server, 'tcp') };
}
