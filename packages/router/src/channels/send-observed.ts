import type { Observable } from 'rxjs';
import type { Source } from '../core/source.js';
import type { Submission } from '../port.js';
import { abortable } from './abortable.js';

/**
 * What the Observable gave before it ended or failed is still sent, unless the signal aborts. `send` makes a
 * message of each value.
 */
export function sendObserved<T>(
  source: Source,
  observable: Observable<T>,
  signal: AbortSignal | undefined,
  send: (value: T, submit: (message: unknown) => void) => void,
): Promise<void> {
  const waiting = new Set<Submission>();
  let outcome: (() => void) | undefined;
  let stop = (): void => undefined;
  const callOff = (): void => {
    stop();
    // Newest first, so that no later value moves up and is sent after an earlier one was taken back.
    for (const submission of [...waiting].reverse())
      if (waiting.delete(submission)) source.withdraw(submission);
  };

  return abortable({ signal }, (resolve, reject) => {
    const conclude = (how: () => void): void => {
      outcome ??= how;
      stop();
      if (waiting.size === 0) outcome();
    };
    const fail = (error: unknown): void => conclude(() => reject(error));
    const submit = (value: unknown): void => {
      const submission: Submission = {
        value,
        patient: true,
        settle: (error) => {
          waiting.delete(submission);
          if (error) outcome = () => reject(error);
          if (outcome) conclude(outcome);
        },
      };
      try {
        waiting.add(submission);
        source.submit(submission);
      } catch (error) {
        waiting.delete(submission);
        fail(error);
      }
    };
    const next = (value: T): void => void (outcome || send(value, submit));
    const subscription = observable.subscribe({ next, error: fail, complete: () => conclude(resolve) });
    const closing = source.bindings.subscribe({ complete: () => fail(source.closedError()) });
    subscription.add(closing);
    stop = () => subscription.unsubscribe();
    if (outcome) stop();
    return callOff;
  });
}
