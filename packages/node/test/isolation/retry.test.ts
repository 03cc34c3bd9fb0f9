// A job that kills its worker uses up no attempt of the jobs around it.
import { listen } from '@chanmesh/node';
import { roundRobin } from '@chanmesh/router';
import { fixture, inScene, type Scene } from '../../../../tools/test-support/isolation/scene.js';
import { TCP } from '../support/scene.js';

const BATCHES = [{ jobs: ['a', 'bad'] }, { jobs: ['a', 'b', 'c', 'bad', 'd'] }];

/** Sends the jobs to one worker after another, until each is done or given up. */
async function work(scene: Scene, jobs: string[], attempts: number) {
  const boss = scene.router('boss');
  const { url } = await listen(boss, TCP, { resumeTimeout: 100 });
  const startWorker = () => scene.start(fixture('fragile-worker.js'), url);
  const givenUp: string[] = [];
  const sender = boss.attachSender<string>('/jobs', {
    dispatch: roundRobin,
    retry: { attempts, onGiveUp: (job) => givenUp.push(job) },
  });
  let worker = await startWorker();
  await sender.waitForPeers();

  for (const job of jobs) sender.trySend(job);
  const closed = sender.close().then(() => 'closed');
  const started: string[] = [];
  // As a supervisor would, it replaces each worker that dies.
  for (
    let lives = attempts * jobs.length;
    lives > 0 && (await Promise.race([closed, worker.exited])) !== 'closed';
    lives--
  ) {
    started.push(...worker.lines);
    worker = await startWorker();
  }
  await worker.stop('SIGTERM');
  started.push(...worker.lines);
  return { givenUp, started };
}

test.concurrent.each(BATCHES)(
  'of the jobs $jobs with one attempt each, only the one that kills its worker is given up',
  inScene(async (scene, { jobs }: { jobs: string[] }) => {
    expect(await work(scene, jobs, 1)).toEqual({ givenUp: ['bad'], started: jobs });
  }),
);

// A job that has finished may run again, if its worker died before it could say so.
test.concurrent.each(BATCHES)(
  'of the jobs $jobs with three attempts each, only the one that kills its workers is given up, after all three',
  inScene(async (scene, { jobs }: { jobs: string[] }) => {
    const { givenUp, started } = await work(scene, jobs, 3);
    const neverStarted = jobs.filter((job) => !started.includes(job));
    expect({ givenUp, neverStarted }).toEqual({ givenUp: ['bad'], neverStarted: [] });
    expect(started.filter((job) => job === 'bad').length).toBeGreaterThanOrEqual(3);
  }),
);
