import { linksOf } from '@chanmesh/proxy';
import type { Router } from '@chanmesh/router';
import { explainInDetail } from '../src/explain.js';
import { type ExplainedPath, pathOf } from './explained-path.js';
import { type Verdict, verdictOn } from './verdict.js';

const TIMEOUT = 10_000;

export interface Answer extends Verdict {
  readonly path?: ExplainedPath;
}

/** Asks the mesh what would become of a message from the page. It rejects only for a bad id. */
export type Ask = (id: string) => Promise<Answer>;

export function createAsker(router: Router): Ask {
  return async (id) => {
    if (linksOf(router).length === 0)
      return { fate: 'stopped', sentences: ['The page has no link just now.'] };
    const signal = AbortSignal.timeout(TIMEOUT);
    try {
      const explanation = await explainInDetail(router, id, { signal });
      return {
        ...verdictOn(explanation),
        path: pathOf(explanation.steps),
      };
    } catch (error) {
      if (!signal.aborted) throw error;
      return { fate: 'unknown', sentences: ['No word came in time of what becomes of it.'] };
    }
  };
}
