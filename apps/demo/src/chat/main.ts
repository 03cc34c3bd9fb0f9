// Serves the chat's page and its links on one port.
import { build } from 'esbuild';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { Accounts } from './accounts.js';
import { serveChat } from './server.js';

const { values } = parseArgs({
  options: {
    port: { type: 'string', default: '7090' },
    data: { type: 'string', default: '.cache/chat.json' },
  },
});

const inPage = (name: string): string => fileURLToPath(new URL(`../../chat-page/${name}`, import.meta.url));
const script = await build({ entryPoints: [inPage('main.ts')], bundle: true, format: 'esm', write: false });
const files = new Map([
  ['/', ['text/html', readFileSync(inPage('index.html'), 'utf8')]],
  ['/style.css', ['text/css', readFileSync(inPage('style.css'), 'utf8')]],
  ['/main.js', ['text/javascript', script.outputFiles[0]!.text]],
]);

const server = createServer((request, response) => {
  const [type, body] = files.get(request.url!.split('?')[0]!) ?? [];
  if (!type) return void response.writeHead(404).end();
  response.setHeader('Content-Security-Policy', "default-src 'self'; img-src data:");
  response.setHeader('Content-Type', `${type}; charset=utf-8`).end(body);
});
await once(server.listen(Number(values.port), '127.0.0.1'), 'listening');
const router = await serveChat(server, new Accounts(values.data));
console.log(`Open http://127.0.0.1:${(server.address() as AddressInfo).port} in a few tabs.`);

// A router that closes in good order tells the pages, which keep what is written until it is back.
await Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
await router.close({ signal: AbortSignal.timeout(3000) });
server.close().closeAllConnections();
