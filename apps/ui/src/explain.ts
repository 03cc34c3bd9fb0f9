// The page asks too, so this imports nothing of Node.
import type { AbortOptions, Id, PathKind, Router } from '@chanmesh/router';
import { ChanmeshError, checkKeys, randomName, unwatchAbort, watchAbort } from '@chanmesh/router/base';
import { portOf, toId } from '@chanmesh/router/extension';
import type { DetailedExplanation, ExplanationStep } from './explain-steps.js';
import { Explainer } from './explainer.js';
import { requirePathIds } from './path-ids.js';

export type { DetailedExplanation, DetailedStep } from './explain-steps.js';

/** What would become of a message. */
export interface Explanation {
  /** How many receivers would get it. A neighbour that wants it and does not reveal counts as one. */
  readonly receivers: number;
  /** Those of the asking router first, and after each `'forwarded'` those behind that link. At most 250. */
  readonly steps: readonly ExplanationStep[];
}

/**
 * Says what would become of a message published here on `id`, without sending one. Of other routers, only those that
 * call `revealLinks` answer, and only with what their filters let this one know.
 */
export async function explain(
  router: Router,
  id: string | Id<unknown, PathKind>,
  options?: AbortOptions,
): Promise<Explanation> {
  const { receivers, steps } = await explainInDetail(router, id, options);
  return {
    receivers,
    steps: steps.map(({ router, link, id, outcome }) => ({
      router,
      ...(link !== undefined && { link }),
      id,
      outcome,
    })),
  };
}

export function explainInDetail(
  router: Router,
  address: string | Id<unknown, PathKind>,
  options: AbortOptions = {},
): Promise<DetailedExplanation> {
  return new Promise((resolve, reject) => {
    requirePathIds('explain', router);
    checkKeys('the options of explain', options, ['signal']);
    const { signal } = options;
    const { kind, clock } = portOf(router);
    const id = toId(kind, address);
    if (id.isPattern) {
      const message = `Cannot explain the pattern ${id.toString()}: messages are published on concrete ids.`;
      throw new ChanmeshError('ERR_WILDCARD_SENDER', message, { id: id.toString() });
    }
    signal?.throwIfAborted();
    const explainer = new Explainer(router);
    const watcher = { aborted: reject };
    if (signal) watchAbort(signal, watcher);
    explainer.explain(id, randomName(clock), (explanation) => {
      if (signal) unwatchAbort(signal, watcher);
      resolve(explanation);
    });
  });
}
