import { linksOf } from '@chanmesh/proxy';
import { pathId, type Router } from '@chanmesh/router';
import type { LinkReport } from '@chanmesh/ui';
import { reporterOf, REPORTS, reportSchema } from '@chanmesh/ui/extension';
import type { Arguments } from '../arguments/parse.js';
import { withClient } from '../client.js';
import { Exit, Failure, mistake } from '../failure.js';
import { linkRecords, linkTable } from '../output/links.js';
import { note, print, warn } from '../output/terminal.js';
import { signalExitCode, stopped, stopping } from '../stopping.js';

const TIMEOUT = 5000;
const HOW_TO_REVEAL =
  'Start a hub with --reveal (reveal: true in its file), or call revealLinks in a program. Filters must let /chanmesh/links/* out.';

export async function run(args: Arguments): Promise<void> {
  if ((args.text('ids') ?? 'path') !== 'path') throw mistake('Links are revealed only with path ids.');
  const [json, watch] = [args.has('json'), args.has('watch')];
  const timeout = args.duration('timeout') ?? TIMEOUT;

  await withClient(args, async (router) => {
    const reports = new Reports(router as Router);
    await Promise.race([router.settled(), stopped]);
    if (stopping.aborted) throw new Failure(signalExitCode());
    const reporters = reports.reporters();
    if (reporters.length === 0)
      throw new Failure(Exit.noAnswer, `No router in reach reveals its links. ${HOW_TO_REVEAL}`);
    if (!linksOf(router).some(({ peer }) => reporters.includes(peer.router)))
      note(`Only routers behind the one at the URL reveal their links. ${HOW_TO_REVEAL}`);

    do {
      const { heard, late } = await reports.round(timeout);
      if (stopping.aborted && watch) return;
      if (stopping.aborted) throw new Failure(signalExitCode());
      if (heard.size > 0) await print((json ? linkRecords(heard) : linkTable(heard, watch)).join('\n'));
      const problem = `No report came in time (--timeout) from ${late.join(', ')}.`;
      if (late.length > 0 && !watch) throw new Failure(Exit.noAnswer, problem);
      if (late.length > 0) warn(problem);
    } while (watch);
  });
}

/** Keeps the latest report of each router, so that a slow reader of the output holds up none. */
class Reports {
  private heard = new Map<string, LinkReport>();
  private wake: (() => void) | undefined;

  constructor(private readonly router: Router) {
    router.subscribe(pathId(REPORTS, { schema: reportSchema }), (report, { value }) => {
      const reporter = reporterOf(value);
      if (reporter) this.heard.set(reporter.router, report);
      if (this.late().length === 0) this.wake?.();
    });
    void stopped.then(() => this.wake?.());
  }

  /** The mesh names of the routers that reveal their links. */
  reporters(): string[] {
    return this.router.idsForSend().flatMap(({ value }) => reporterOf(value)?.router ?? []);
  }

  /** Waits until each has reported anew, the time is up or the command stops. */
  async round(timeout: number): Promise<{ heard: Map<string, LinkReport>; late: string[] }> {
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, stopping.aborted ? 0 : timeout);
      this.wake = () => resolve(clearTimeout(timer));
    });
    const round = { heard: this.heard, late: this.late() };
    this.heard = new Map();
    return round;
  }

  private late(): string[] {
    return this.reporters().filter((name) => !this.heard.has(name));
  }
}
