import { spawn } from 'node:child_process';
import { delimiter } from 'node:path';
import { createInterface } from 'node:readline';

/** Debian installs nats-server in a folder that is not on an ordinary user's path. */
export const natsServerEnvironment = {
  ...process.env,
  PATH: [process.env.PATH, '/usr/sbin'].join(delimiter),
};

/** The calling process only minds nats-server, so that it ends even if the benchmark is killed. */
export function startNatsServer() {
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
    const found = { pid: server.pid };
    createInterface(server.stderr).on('line', (line) => {
      console.error(line);
      const address = /127\.0\.0\.1:\d+/.exec(line)?.[0];
      if (line.includes('http monitor on')) found.monitor = `http://${address}`;
      if (line.includes('client connections on')) found.url = `nats://${address}`;
      if (line.includes('Server is ready')) resolve(found);
    });
  });
}
