import { dial, listen } from '@chanmesh/node';
import { type ChanmeshError, roundRobin } from '@chanmesh/router';
import fc from 'fast-check';
import { faultsOf } from './support/load.js';
import { startProcess } from './support/processes.js';
import { expectDelivery, newRouter, next, TCP } from './support/scene.js';

test('the jobs that lay unread at a worker that is killed are counted', async () => {
  const hub = newRouter();
  const faults = faultsOf(hub);
  const { url } = await listen(hub, TCP, { resumeTimeout: 50 });
  const worker = await startProcess('worker.js', [url, 'stuck'], () => void worker.stop('SIGKILL'));
  const sender = hub.attachSender('/jobs', { dispatch: roundRobin });
  for (let job = 0; job < 20; job++) await sender.send(job);
  await new Promise((resolve) => hub.subscribe(hub.sys.fault, resolve));
  expect(faults).toMatchObject([{ code: 'ERR_MESSAGES_LOST', id: '/jobs', count: 20 }]);
  expect(await sender.close().catch(({ code }: ChanmeshError) => code)).toBe('ERR_MESSAGES_LOST');
});

test('they are also counted if the sender closes before the worker is given up', async () => {
  const hub = newRouter();
  const faults = faultsOf(hub);
  const { url } = await listen(hub, TCP);
  const producer = newRouter();
  const told = faultsOf(producer);
  await dial(producer, url);
  const worker = await startProcess('worker.js', [url, 'stuck'], () => void worker.stop('SIGKILL'));
  const sender = producer.attachSender('/jobs', { dispatch: roundRobin });
  const cut = next(hub, hub.sys.connError);
  for (let job = 0; job < 20; job++) await sender.send(job);
  await cut;
  await expectDelivery(hub, producer);
  await producer.close();
  expect([told, faults]).toMatchObject([[{ code: 'ERR_MESSAGES_LOST', id: '/jobs', count: 20 }], []]);
});

test('with retry, 10,000 jobs are all done while workers are killed at random', async () => {
  const hub = newRouter();
  const faults = faultsOf(hub);
  const { url } = await listen(hub, TCP, { resumeTimeout: 50 });
  const done = new Set<number>();
  const killAt = new Set(
    fc.sample(fc.integer({ min: 100, max: 9000 }), { seed: 13, numRuns: 8, unbiased: true }),
  );
  const starting: Promise<unknown>[] = [];
  let kills = 0;
  let allDone = () => {};
  const finished = new Promise<void>((resolve) => (allDone = resolve));
  const addWorker = async () => {
    const worker = await startProcess('worker.js', [url], (line) => {
      if (done.add(Number(line)).size === 10_000) allDone();
      if (!killAt.has(done.size) || worker.child.killed) return;
      killAt.delete(done.size);
      kills++;
      starting.push(worker.stop('SIGKILL'), addWorker());
    });
    return worker;
  };
  await Promise.all([addWorker(), addWorker(), addWorker()]);
  const sender = hub.attachSender('/jobs', { dispatch: roundRobin, retry: { attempts: 10, delay: 1 } });
  for (let job = 0; job < 10_000; job++) await sender.send(job);
  await sender.close();
  await Promise.all([finished, ...starting]);
  expect([done.size, kills > 4, faults]).toEqual([10_000, true, []]);
});
