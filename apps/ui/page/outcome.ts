import { byId } from './dom.js';
import { show } from './text.js';

export type OutcomeClass = '' | 'doubtful' | 'failed';

/** Says what came of the last thing done in the panel of messages. */
export function tell(outcome: unknown, className: OutcomeClass = ''): void {
  Object.assign(byId('outcome'), { textContent: show(outcome), className });
}
