import type { Tap } from '@chanmesh/router';
import { portOf, type Sighting } from '@chanmesh/router/extension';
import type { Arguments } from '../arguments/parse.js';
import { withClient } from '../client.js';
import { Exit, Failure } from '../failure.js';
import { Selection } from '../input/selection.js';
import { messageFormat } from '../output/messages.js';
import { note, print, warn } from '../output/terminal.js';
import { stopped, stopping } from '../stopping.js';

/** Milliseconds between two looks at what was dropped. */
const DROP_REPORTS = 1000;

export async function run(args: Arguments): Promise<void> {
  const selection = new Selection(args);
  const addresses = selection.addresses();
  const format = messageFormat(args);
  const timeout = args.duration('timeout');
  let left = args.count('count') ?? Infinity;

  await withClient(args, async (router) => {
    let end!: (reason: 'counted' | 'silence') => void;
    const ended = new Promise<'counted' | 'silence'>((resolve) => (end = resolve));
    let printing = false;
    // A slow reader of the output is not silence in the mesh.
    const expire = (): void => (printing ? undefined : end('silence'));
    const timer = timeout === undefined ? undefined : setInterval(expire, timeout);
    const heard = (): void => {
      printing = false;
      timer?.refresh();
    };
    const show = (sighting: Sighting): Promise<void> | undefined => {
      if (left === 0 || !selection.has(sighting.id)) return undefined;
      const backlog = print(format(sighting));
      if (--left === 0) end('counted');
      if (!backlog) return void heard();
      printing = true;
      return backlog.then(heard);
    };

    const taps = addresses.map((address) => portOf(router).openTap(address, 'copies', show));
    const reportDrops = dropReporter(taps);
    const reports = setInterval(reportDrops, DROP_REPORTS);
    void router.settled().then(() => stopping.aborted || note(`Ready. Tapping ${selection.toString()}.`));

    const reason = await Promise.race([ended, stopped]);
    clearInterval(timer);
    clearInterval(reports);
    reportDrops();
    for (const tap of taps) tap.close();
    if (reason === 'silence')
      throw new Failure(Exit.noAnswer, `Timed out waiting for a message on ${selection.toString()}.`);
  });
}

/** Gives a function that says how many copies were dropped since it was last called, if any were. */
function dropReporter(taps: readonly Tap[]): () => void {
  let reported = 0;
  return () => {
    const all = taps.reduce((sum, { dropped }) => sum + dropped, 0);
    if (all === reported) return;
    warn(
      `${new Date().toJSON()} The tap fell behind and dropped ${all - reported} of its copies, ${all} in all. ` +
        'Receivers are not affected.',
    );
    reported = all;
  };
}
