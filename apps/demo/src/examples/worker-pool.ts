// Three workers dial in and share the jobs. One leaves half-way, and no job is lost or done twice.
import { dial, listen } from '@chanmesh/node';
import { Router } from '@chanmesh/router';
import { call, defineCall, serve } from '@chanmesh/rpc';
import { setTimeout as pause } from 'node:timers/promises';

const square = defineCall<number, { worker: string; value: number }>('/jobs/square');

/** Starts a worker, and returns the function that stops it. */
async function startWorker(url: string, worker: string): Promise<() => Promise<void>> {
  const router = new Router();
  const work = async (n: number): Promise<{ worker: string; value: number }> => {
    await pause(5);
    return { worker, value: n * n };
  };
  const server = serve(router, square, work, { concurrency: 1 });
  await dial(router, url);
  return async () => {
    await server.close(); // finishes the jobs it has been given
    await router.close();
  };
}

const boss = new Router();
const { url } = await listen(boss, 'tcp://127.0.0.1:0');
const stops = await Promise.all(['a', 'b', 'c'].map((worker) => startWorker(url, worker)));

const jobs = Array.from({ length: 30 }, (_, index) => call(boss, square, index + 1, { wait: true }));
await jobs[14];
await stops[0]!();
console.log('worker a has left');

const results = await Promise.all(jobs);
console.log(`${results.length} jobs done by ${new Set(results.map(({ worker }) => worker)).size} workers`);
console.log(`sum of squares: ${results.reduce((sum, { value }) => sum + value, 0)}`);

await Promise.all(stops.map((stop) => stop()));
await boss.close();
