// Bun's WebSocket server with its built-in topics. The clients are `ws` on Node, and send `ID JSON` as text.
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { WebSocket } from 'ws';
import { startProgram } from '../server-program.js';

export async function startHub() {
  const builds = join(import.meta.dirname, '../../../node_modules/@oven');
  const bun = join(builds, readdirSync(builds)[0], 'bin/bun');
  const args = ['--no-install', join(import.meta.dirname, 'bun-hub.js')];
  let url;
  const pid = await startProgram(bun, args, 'npm ci --ignore-scripts, in tools/bench', (line) => {
    url = /^ws:.*/.exec(line)?.[0];
    return url !== undefined;
  });
  return { url, pid };
}

export async function connectClient({ url, subscription = '/', receive }) {
  const socket = new WebSocket(url + subscription, { perMessageDeflate: false });
  socket.on('message', (data) => {
    const text = data.toString();
    const space = text.indexOf(' ');
    receive(JSON.parse(text.slice(space + 1)), text.slice(0, space));
  });
  await once(socket, 'open');
  return { publish: (id, value) => socket.send(`${id} ${JSON.stringify(value)}`) };
}
