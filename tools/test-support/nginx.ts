import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { findProgram } from './program.js';

const program = findProgram('nginx', 'CHANMESH_NGINX');

/** Like `describe`, for tests that need nginx. */
export const describeWithNginx = program.describe;

async function freePort() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** A reverse proxy on loopback with nginx's defaults: it buffers both ways, and passes no WebSocket. */
export function startNginx(upstreamPorts: number[], balancing = '') {
  const servers = upstreamPorts.map((upstream) => `server 127.0.0.1:${upstream};`);
  return start(
    (listen) => `upstream hubs { ${balancing} ${servers.join(' ')} }
      server { ${listen} location / { proxy_pass http://hubs; proxy_set_header Host $http_host; } }`,
  );
}

/** A reverse proxy with the settings that the deploying guide prints, for two hubs on loopback. It serves `/mesh`. */
export function startNginxAsInGuide(upstreamPorts: [number, number]) {
  const guide = readFileSync(join(__dirname, '../../docs/guides/deploying.md'), 'utf8');
  const ports = [...upstreamPorts];
  const settings = /^upstream hubs \{.*?(?=^```)/ms
    .exec(guide)![0]
    .replace(/\bserver [^\s{;]+/g, () => `server 127.0.0.1:${ports.shift()}`);
  return start((listen) => settings.replace(/^server \{/m, `server { ${listen}`));
}

async function start(settingsWith: (listen: string) => string) {
  const folder = mkdtempSync(join(tmpdir(), 'chanmesh-nginx-'));
  const port = await freePort();
  const scratch = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (use) => `${use}_temp_path ${use};`,
  );
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; error_log stderr notice; events {}
    http {
      access_log off; ${scratch.join(' ')}
      ${settingsWith(`listen 127.0.0.1:${port};`)}
    }`,
  );
  const child = spawn(program.path!, ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'], {
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const exited = once(child, 'exit').finally(() => rmSync(folder, { recursive: true }));
  let log = '';
  await new Promise<void>((resolve, reject) => {
    // It says this once its socket is open.
    child.stderr.on('data', (chunk) => (log += chunk).includes('event method') && resolve());
    exited.then(() => reject(new Error(`nginx exited:\n${log}`)), reject);
  });
  return {
    host: `127.0.0.1:${port}`,
    async kill() {
      child.kill('SIGKILL');
      await exited;
    },
  };
}
