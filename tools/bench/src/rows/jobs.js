import { calibrate } from '../harness/calibrate.js';
import { cpuMeter } from '../harness/cpu.js';
import { expectEqual } from '../workers/instruments.js';
import { lineUp } from './contenders.js';

const WORKERS = 3;
/** Jobs before the first round, so that its CPU time is not the compiler's. */
const WARM_UP = 100_000;
const RETRY = { 'chanmesh-retry': { attempts: 3 }, chanmesh: undefined };

/** `arrange` starts the processes, and gives the sender's, the workers' and any others. */
const jobs = (arrange) => ({
  call: '`await send`',
  rounds: 11,
  metrics: {
    rate: { label: 'thousand jobs/s' },
    cpu: { label: 'µs of CPU a job', lowerIsBetter: true },
  },
  contenders: lineUp(Object.keys(RETRY), async (team, name, { quick }) => {
    const { sender, workers, others = [] } = await arrange(team);
    const cpuUsed = await cpuMeter([...new Set([sender, ...workers, ...others])]);
    const run = async (count) => {
      const seconds = await sender('send', count, WORKERS, RETRY[name]);
      const shares = await Promise.all(workers.map((worker) => worker('takeDone')));
      const total = (key) => shares.reduce((sum, share) => sum + share[key], 0);
      expectEqual('The number of jobs done', total('count'), count);
      expectEqual('The sum of their numbers', total('sum'), (count * (count - 1)) / 2);
      return { seconds, cpu: (1e6 * (await cpuUsed())) / count };
    };
    if (!quick) await run(WARM_UP);
    return calibrate(run, { seconds: 0.4, scale: 1e-3, quick });
  }),
  targets: () => [
    { subject: 'chanmesh-retry', versus: ['chanmesh'], atLeast: 1 / 2 },
    { subject: 'chanmesh-retry', metric: 'cpu', versus: ['chanmesh'] },
  ],
});

const acrossHub = {
  name: 'retry',
  title: 'Jobs with retry, across a hub',
  note: 'One sender awaits each send of a small object, round-robin through a hub to three worker processes, with and without `retry`. No job fails. Jobs have no order, and are checked by their count and sum. A round ends when the sender has closed. CPU time is that of all five processes.',
  ...jobs(async (team) => {
    const hub = team.spawn('bus-hub', 'hub');
    const { url } = await hub('start', 'chanmesh', { otherHubs: [] });
    const sender = team.spawn('jobs', 'sender');
    const workers = Array.from({ length: WORKERS }, () => team.spawn('jobs', 'worker'));
    await Promise.all([sender, ...workers].map((client) => client('link', url)));
    await Promise.all(workers.map((worker) => worker('addWorker')));
    return { sender, workers, others: [hub] };
  }),
};

const inOneRouter = {
  name: 'retry-local',
  title: 'Jobs with retry, in one router',
  note: 'The same, to three handlers in the router of the sender.',
  ...jobs(async (team) => {
    const router = team.spawn('jobs', 'router');
    for (let added = 0; added < WORKERS; added++) await router('addWorker');
    return { sender: router, workers: [router] };
  }),
};

export const jobRows = [acrossHub, inOneRouter];
