// The same two functions play in one router, over a unix socket and over TCP.
import { dial, listen } from '@chanmesh/node';
import { pathId, Router } from '@chanmesh/router';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const pings = pathId<number>('/ping');
const pongs = pathId<number>('/pong');

async function ping(router: Router): Promise<number[]> {
  const [out, back] = [router.attachSender(pings), router.attachReceiver(pongs)];
  const returns: number[] = [];
  await out.send(1);
  for await (const ball of back) {
    if (returns.push(ball) < 3) await out.send(ball + 1);
    else await out.close();
  }
  return returns;
}

async function pong(router: Router): Promise<void> {
  const back = router.attachSender(pongs);
  for await (const ball of router.attachReceiver(pings)) await back.send(ball + 1);
  await back.close();
}

async function play(title: string, url?: string): Promise<void> {
  const left = new Router();
  const right = url === undefined ? left : new Router();
  if (url !== undefined) await dial(left, (await listen(right, url)).url);
  const [returns] = await Promise.all([ping(left), pong(right)]);
  console.log(`${title}: ${returns.join(' ')}`);
  await left.close();
  await right.close();
}

await play('one router');
if (process.platform !== 'win32') {
  const folder = await mkdtemp(join(tmpdir(), 'ping-pong-'));
  await play('unix socket', `unix://${folder}/table.sock`).finally(() => rm(folder, { recursive: true }));
}
await play('tcp', 'tcp://127.0.0.1:0');
