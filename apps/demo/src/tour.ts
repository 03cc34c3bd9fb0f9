// The office's side of the demo. Each part does something, then checks what really arrived.
import { type Receiver, roundRobin, type Router } from '@chanmesh/router';
import { call } from '@chanmesh/rpc';
import type { Account } from './account.js';
import { GATEWAYS, type JobResult, PLANT, runShift, startCounter } from './contract.js';
import { meterGateways, type Site } from './site.js';

const JOBS = 30;
const COUNT = 3000;
const KILL_AT = 1000;

export async function runTour(office: Router, site: Site, account: Account): Promise<void> {
  await watchShift(office, account);
  await shareJobs(office, account);
  await surviveKill(office, site, account);
}

async function watchShift(office: Router, account: Account): Promise<void> {
  const lines = office.attachReceiver(`${PLANT}/line/**`);
  const logs = office.attachReceiver(office.sys.log, { buffer: Infinity });
  const faults = office.attachReceiver(office.sys.fault);
  await office.settled();
  const sent = await call(office, runShift.at(PLANT + runShift.id), null);

  account.heading(`A mount, and a wildcard two hops away: the office receives on ${lines.id.value}`);
  const arrived = [];
  for await (const { id, value } of lines.messages()) {
    if (arrived.push(`${id.value} = ${String(value)}`) === 2) break;
  }
  const expected = ['/plant/line/1/temperature = 71', '/plant/line/2/temperature = 98'];
  arrived.sort().forEach((line, index) => account.check(line, line, expected[index]));

  account.heading('A filter: the plant lets no recipe out');
  await office.settled();
  const named = office.idsForSend().map((id) => id.value);
  const blocked = sent.filter((id) => !named.includes(PLANT + id));
  account.check(
    `of ${sent.length} ids that were sent on there, the office never heard of: ${blocked.join(', ') || 'none'}`,
    blocked,
    ['/line/1/recipe'],
  );

  account.heading('Logs and faults, gathered at the office on sys.log and sys.fault');
  const log = await firstFrom(logs, 'plant/shift');
  account.check(`log from ${log.source}: ${String(log.info)}`, log.info, 'the shift has started');
  const { source, error } = await faults.recv();
  account.check(
    `fault from ${source}: ${error.message}`,
    [source, error.message],
    ['plant/line/2', 'the oven is too hot'],
  );
  for (const receiver of [logs, faults]) receiver.close();
}

async function firstFrom<T extends { source: string }>(receiver: Receiver<T>, source: string): Promise<T> {
  for (;;) {
    const record = await receiver.recv();
    if (record.source === source) return record;
  }
}

async function shareJobs(office: Router, account: Account): Promise<void> {
  account.heading(`A worker pool: ${JOBS} jobs, round-robin over workers one and two hops away`);
  const done = office.attachReceiver<JobResult>(`${PLANT}/jobs/done`, { buffer: JOBS });
  const todo = office.attachSender<number>(`${PLANT}/jobs/todo`, { dispatch: roundRobin });
  await todo.waitForPeers(3);
  await office.settled();
  await todo.sendAll(numbersTo(JOBS));

  const results: JobResult[] = [];
  for await (const result of done) if (results.push(result) === JOBS) break;
  await todo.close();
  const workers = [...GATEWAYS, 'plant'];
  const shares = workers.map((name) => results.filter(({ worker }) => worker === name).length);
  account.check(
    workers.map((name, index) => `${name} did ${shares[index]}`).join(', '),
    shares,
    [10, 10, 10],
  );
  const distinct = new Set(results.map(({ job }) => job)).size;
  account.check(`${distinct} different jobs were done`, distinct, JOBS);
}

async function surviveKill(office: Router, site: Site, account: Account): Promise<void> {
  account.heading(
    `A relay dies: the plant counts to ${COUNT}, and at ${KILL_AT} the gateway in use gets SIGKILL`,
  );
  // The buffer also caps what is in flight, so most of the count is still at the plant when the gateway dies.
  const counter = office.attachReceiver<number>(`${PLANT}/counter`, { buffer: 100 });
  await office.settled();
  const meterBefore = meterGateways(office);
  await call(office, startCounter.at(PLANT + startCounter.id), { last: COUNT });
  const numbers: number[] = [];
  while (numbers.length < KILL_AT) numbers.push(await counter.recv());

  const before = meterBefore();
  const [victim, survivor] = before.east > before.west ? GATEWAYS : ([GATEWAYS[1], GATEWAYS[0]] as const);
  site[victim].process.kill('SIGKILL');
  const killedAt = performance.now();
  const meterAfter = meterGateways(office);
  account.check(
    `${victim} had carried ${before[victim]} messages, and ${survivor} ${before[survivor]}`,
    before[victim] >= KILL_AT,
    true,
  );

  for await (const number of counter) numbers.push(number);
  const seconds = ((performance.now() - killedAt) / 1000).toFixed(1);
  const carried = meterAfter()[survivor];
  account.check(
    `${victim} died of ${site[victim].process.signalCode}; ${survivor} took over and carried ${carried} in ${seconds} s`,
    [site[victim].process.signalCode, carried >= COUNT - KILL_AT - 100],
    ['SIGKILL', true],
  );
  const misplaced = numbers.filter((number, index) => number !== index + 1).length;
  account.check(
    `${numbers.length} numbers arrived, ${misplaced} of them out of place`,
    [numbers.length, misplaced],
    [COUNT, 0],
  );
}

function numbersTo(last: number): number[] {
  return Array.from({ length: last }, (_, index) => index + 1);
}
