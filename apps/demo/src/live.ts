// The office's side of `--ui`: steady traffic, the live page, and what its buttons do.
import { dial } from '@chanmesh/node';
import { FaultRaiser, Logger, roundRobin, type Router } from '@chanmesh/router';
import { call } from '@chanmesh/rpc';
import { revealLinks, serveUi } from '@chanmesh/ui';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Cable, layCable } from './cable.js';
import { type Gateway, GATEWAYS, PLANT, runShift, startCounter } from './contract.js';
import { meterGateways, type Site } from './site.js';

const CUT = '/demo/cut';
const RESTORE = '/demo/restore';

/** Runs until the process is stopped. */
export async function runLive(office: Router, site: Site): Promise<void> {
  const cables = { east: await layCable(site.east.url), west: await layCable(site.west.url) };
  for (const name of GATEWAYS) await dial(office, cables[name].url, { reconnect: { maxDelay: 2000 } });
  obeyButtons(office, cables);
  revealLinks(office, { interval: 500 });
  const ui = await serveUi(office, {
    shareLogs: true,
    buttons: [
      { label: 'Cut the busy link', id: CUT },
      { label: 'Restore it', id: RESTORE },
    ],
  });
  console.log(`\nThe live map is at ${ui.url}  (Ctrl-C ends it)`);

  // Each new page gets a log line and a fault from the plant to show.
  office.subscribe(office.sys.ready, () => call(office, runShift.at(PLANT + runShift.id), null));
  await Promise.all([sendJobs(office), followCounter(office)]);
}

function obeyButtons(office: Router, cables: Record<Gateway, Cable>): void {
  const logger = new Logger(office, 'demo');
  let meter = meterGateways(office);
  office.subscribe(CUT, () => {
    if (GATEWAYS.some((name) => cables[name].isCut))
      return logger.info('one link is cut already; restore it first');
    const { east, west } = meter();
    const busy = east > west ? 'east' : 'west';
    cables[busy].cut();
    logger.warn(`cut the link to ${busy}`);
  });
  office.subscribe(RESTORE, () => {
    for (const name of GATEWAYS.filter((name) => cables[name].isCut)) {
      cables[name].restore();
      meter = meterGateways(office);
      logger.info(`restored the link to ${name}; streams stay where they now run`);
    }
  });
}

async function sendJobs(office: Router): Promise<never> {
  const todo = office.attachSender<number>(`${PLANT}/jobs/todo`, { dispatch: roundRobin });
  for (let job = 1; ; job++) await Promise.all([todo.send(job), sleep(500)]);
}

/** Reading slowly is what paces the plant. */
async function followCounter(office: Router): Promise<void> {
  const logger = new Logger(office, 'demo');
  const counter = office.attachReceiver<number>(`${PLANT}/counter`, { buffer: 20 });
  await office.settled();
  await call(office, startCounter.at(PLANT + startCounter.id), { last: Number.MAX_SAFE_INTEGER });
  let expected = 1;
  for await (const number of counter) {
    if (number !== expected) new FaultRaiser(office, 'demo').raise(`expected ${expected}, got ${number}`);
    else if (number % 1000 === 0) logger.info(`the counter is at ${number}`);
    expected = number + 1;
    if (number % 10 === 0) await sleep(25);
  }
}
