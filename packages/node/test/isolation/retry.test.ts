// A job that kills its worker uses up no attempt of the jobs around it.
import { listen } from '@chanmesh/node';
import { roundRobin } from '@chanmesh/router';
import { fixture, inScene } from '../../../../tools/test-support/isolation/scene.js';
import { TCP } from '../support/scene.js';

const BATCHES = [{ jobs: ['a', 'bad'] }, { jobs: ['a', 'b', 'c', 'bad', 'd'] }];

test.concurrent.each(BATCHES)(
  'of the jobs $jobs with one attempt each, only the one that kills its worker is given up',
  inScene(async (scene, { jobs }: { jobs: string[] }) => {
    const boss = scene.router('boss');
    const { url } = await listen(boss, TCP, { resumeTimeout: 100 });
    const startWorker = () => scene.start(fixture('fragile-worker.js'), url);
    const givenUp: string[] = [];
    const sender = boss.attachSender<string>('/jobs', {
      dispatch: roundRobin,
      retry: { attempts: 1, onGiveUp: (job) => givenUp.push(job) },
    });
    let worker = await startWorker();
    await sender.waitForPeers();

    for (const job of jobs) sender.trySend(job);
    const closed = sender.close().then(() => 'closed');
    const started: string[] = [];
    // As a supervisor would, it replaces each worker that dies.
    for (
      let lives = jobs.length;
      lives > 0 && (await Promise.race([closed, worker.exited])) !== 'closed';
      lives--
    ) {
      started.push(...worker.lines);
      worker = await startWorker();
    }
    await worker.stop('SIGTERM');
    started.push(...worker.lines);
    expect({ givenUp, started }).toEqual({ givenUp: ['bad'], started: jobs });
  }),
);
