import { dial } from '@chanmesh/node';
import { Router } from '@chanmesh/router';
import { Account } from './account.js';
import { GATEWAYS } from './contract.js';
import { runLive } from './live.js';
import { startSite, stopSite, topologyOf } from './site.js';
import { runTour } from './tour.js';

const TOUR_DEADLINE = 30_000;

const args = process.argv.slice(2);
if (args.some((arg) => arg !== '--ui')) {
  console.error(
    'Usage: npm start           runs the demo\n       npm start -- --ui   keeps it running, with a live map',
  );
  process.exit(args.includes('--help') ? 0 : 2);
}

// npm passes a signal to the shell that it runs the script in, and the shell dies without passing it on.
if (process.env.npm_lifecycle_event === 'start') {
  const shell = process.ppid;
  setInterval(() => process.ppid === shell || process.exit(1), 250).unref();
}

const live = args.includes('--ui');
const site = await startSite(live);
const office = new Router({ name: 'office' });
console.log(topologyOf(site));

if (live) {
  await runLive(office, site);
} else {
  setTimeout(() => {
    console.error(`\nThe demo failed: something had not arrived after ${TOUR_DEADLINE / 1000} s.`);
    process.exit(1);
  }, TOUR_DEADLINE).unref();

  for (const name of GATEWAYS) await dial(office, site[name].url, { relay: false });
  const account = new Account(console.log);
  await runTour(office, site, account);
  await office.close();
  await stopSite(site);

  if (account.mistakes > 0) process.exitCode = 1;
  account.heading(
    account.mistakes > 0
      ? `The demo failed ${account.mistakes} of its checks.`
      : 'All of it arrived as it should. To watch it live: npm start -- --ui',
  );
}
