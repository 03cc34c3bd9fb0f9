import { portOf, type Sighting } from '@chanmesh/router/extension';
import { Traffic } from '@chanmesh/ui/extension';
import { setTimeout as pause } from 'node:timers/promises';
import type { Arguments } from '../arguments/parse.js';
import { withClient } from '../client.js';
import { Failure, mistake } from '../failure.js';
import { Selection } from '../input/selection.js';
import { note, print, redraw, screenRows } from '../output/terminal.js';
import { type Measure, sampleOf, trafficTable } from '../output/traffic.js';
import { asJson } from '../output/values.js';
import { signalExitCode, stopped, stopping } from '../stopping.js';

// In milliseconds.
const INTERVAL = 2000;
const LEAST_WINDOW = 5000;
/** Routers send their sums this often. */
const SUMS = 500;

const ROWS = 20;
/** The heading, the others, the note on what was missed, an empty line and the cursor's. */
const OTHER_LINES = 5;

export async function run(args: Arguments): Promise<void> {
  const selection = new Selection(args);
  const addresses = selection.addresses();
  const [json, once, rows] = [args.has('json'), args.has('once'), args.count('rows')];
  const measure = (args.text('sort') ?? 'messages') as Measure;
  const interval = args.duration('interval') ?? INTERVAL;
  if (interval < SUMS)
    throw mistake(`--interval must be at least ${SUMS}ms, as routers report no more often.`);

  await withClient(args, async (router) => {
    // What comes before the taps are in force everywhere would skew the rates, so this one is thrown away.
    let traffic = new Traffic();
    const count = (sighting: Sighting): void =>
      selection.has(sighting.id) ? traffic.add(sighting) : undefined;
    const taps = addresses.map((address) => portOf(router).openTap(address, 'counts', count));
    await Promise.race([router.settled(), stopped]);
    // Sums come half their period late on average, so the time of the rates starts that much later.
    let due = performance.now() + SUMS / 2;
    traffic = new Traffic({ start: due, window: Math.max(interval, LEAST_WINDOW) });
    if (!stopping.aborted) note(`Ready. Counting ${selection.toString()}.`);

    do {
      due = Math.max(due + interval, performance.now());
      await pause(due - performance.now(), undefined, { signal: stopping }).catch(() => undefined);
      if (stopping.aborted && once) throw new Failure(signalExitCode());
      if (stopping.aborted) return;
      const height = json || once ? undefined : screenRows();
      const fit = height === undefined ? undefined : Math.max(1, height - OTHER_LINES);
      const dropped = taps.reduce((sum, tap) => sum + tap.dropped, 0);
      const sample = sampleOf(traffic, measure, Math.min(rows ?? fit ?? ROWS, fit ?? Infinity), dropped);
      if (json) await print(asJson(sample));
      else if (height) await redraw(trafficTable(sample));
      else await print([...trafficTable(sample), ...(once ? [] : [''])].join('\n'));
    } while (!once);
  });
}
