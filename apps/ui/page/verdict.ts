import type { DetailedExplanation } from '../src/explain.js';
import { goesOnUnseen, isObstacle } from '../src/explain-steps.js';
import { sentencesOf } from '../src/sentences.js';

export interface Verdict {
  /** It is `'unknown'` if the message may or may not arrive, and `'unwanted'` if nothing is in its way but nobody listens. */
  readonly fate: 'arrives' | 'stopped' | 'unwanted' | 'unknown';
  /** The most important first. */
  readonly sentences: readonly string[];
}

/** What an explanation means for a message from the page. */
export function verdictOn(explanation: DetailedExplanation): Verdict {
  const { receivers, steps } = explanation;
  const sentences = sentencesOf(explanation);
  const obstacles = steps.filter(isObstacle).map(({ outcome }) => outcome);

  if (receivers > 0) return { fate: 'arrives', sentences };
  // A link that is down may resume, and deliver what waited.
  if (steps.some(goesOnUnseen) || obstacles.includes('hidden') || obstacles.includes('link-down'))
    return { fate: 'unknown', sentences };
  return { fate: obstacles.length > 0 ? 'stopped' : 'unwanted', sentences };
}
