// Redis pub/sub, with its own client. With RESP3 one connection both subscribes and publishes.
import { createServer } from 'node:net';
import { listenOnLoopback, placeOf } from '../loopback.js';
import { startProgram } from '../server-program.js';

export async function startHub() {
  // Port 0 would turn TCP off, so a free one is found first.
  const finder = createServer();
  const url = await listenOnLoopback(finder, 'redis');
  await new Promise((resolve) => finder.close(resolve));
  const args = ['--bind', '127.0.0.1', '--port', String(placeOf(url).port), '--save', ''];
  const isReady = (line) => line.includes('Ready to accept connections');
  return { url, pid: await startProgram('redis-server', args, 'apt-get install redis-server', isReady) };
}

export async function connectClient({ url, subscription, receive }) {
  const { createClient } = await import('redis');
  const client = await createClient({ url, RESP: 3 }).connect();
  if (subscription) await client.subscribe(subscription, (text, id) => receive(JSON.parse(text), id));
  return { publish: (id, value) => void client.publish(id, JSON.stringify(value)) };
}
