import { meshNameOf } from '@chanmesh/proxy';
import { broadcast, FaultRaiser, type Router } from '@chanmesh/router';
import { ChanmeshError, checkCount } from '@chanmesh/router/base';
import { answerPeers } from './answering.js';
import { requirePathIds } from './path-ids.js';
import { createReporter, type LinkReport, MAX_INTERVAL, REPORT_PATH } from './report.js';

/** The options of `revealLinks`. */
export interface RevealOptions {
  /** Milliseconds between reports, from 50 to 60,000. Default 1,000. */
  readonly interval?: number;
}

/**
 * Has a router report its links on `/chanmesh/links/<its mesh name>`, until `close` or the router's end.
 * That is an ordinary id: filters block it, and mounts rename it. Meanwhile it also answers other routers' `explain`.
 * It does not keep the process alive.
 */
export function revealLinks(router: Router, { interval = 1000 }: RevealOptions = {}): { close(): void } {
  return reveal(router, interval, false);
}

/** Like `revealLinks`, but it answers only the peers whose links let its report out. */
export function revealToThoseWhoSee(router: Router): { close(): void } {
  return reveal(router, 1000, true);
}

function reveal(router: Router, interval: number, onlyWhereSeen: boolean): { close(): void } {
  requirePathIds('revealLinks', router);
  if (checkCount('interval', interval, 50) > MAX_INTERVAL) {
    throw new ChanmeshError(
      'ERR_INVALID_ARGUMENT',
      `interval can be at most ${MAX_INTERVAL}, but is ${interval}.`,
    );
  }
  const sender = router.attachSender<LinkReport>(`${REPORT_PATH}/${meshNameOf(router)}`, {
    dispatch: broadcast,
  });
  const report = createReporter(router, interval);
  const timer = setInterval(() => {
    try {
      // A report that finds no room is skipped: the next one says more.
      if (!sender.closed) sender.trySend(report());
    } catch (error) {
      new FaultRaiser(router, 'revealLinks').raise(error);
    }
  }, interval).unref();
  sender.bindings.subscribe({ complete: () => clearInterval(timer) });

  const stopAnswering = answerPeers(router, (from) =>
    !onlyWhereSeen || from.policy.senderOut(sender.id) ? 'all' : 'nothing',
  );

  return {
    close() {
      stopAnswering();
      // Whatever a closing sender loses is raised as a fault.
      sender.close().catch(() => undefined);
    },
  };
}
