import type { Kind, PathKind, Router } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import { type Callable, isDefinition } from '../definition.js';
import { type CallOptions, checkCallOptions } from './call-options.js';
import { callersOf } from './callers.js';
import { type CallOutcome, Survey } from './survey.js';

/** The options of `callAll`. The `timeout` is for all the calls together, and counts from the first `next`. */
export type CallAllOptions = Omit<CallOptions, 'key' | 'wait'>;

/**
 * Calls every server of `id` once, and gives their outcomes as they come. Nothing is sent until the iteration starts. It
 * ends when all have answered or failed, and at once if there is none. Leaving it early cancels the calls that are left.
 */
export function callAll<
  Args = unknown,
  Result = unknown,
  K extends Kind = PathKind,
  SentArgs = Args,
  SentResult = Result,
>(
  router: Router<K>,
  id: Callable<Args, Result, NoInfer<K>, SentArgs, SentResult>,
  ...rest: undefined extends SentArgs
    ? [args?: NoInfer<SentArgs>, options?: CallAllOptions]
    : [args: NoInfer<SentArgs>, options?: CallAllOptions]
): AsyncIterableIterator<CallOutcome<Result>>;
export async function* callAll(
  router: Router,
  id: unknown,
  args?: unknown,
  options: CallOptions = {},
): AsyncIterableIterator<CallOutcome<unknown>> {
  checkCallOptions(options);
  if (options.key !== undefined || options.wait !== undefined) {
    const message = 'callAll calls the servers that there are now, so it takes neither key nor wait.';
    throw new ChanmeshError('ERR_INVALID_ARGUMENT', message);
  }
  const defined = isDefinition(id);
  const survey = new Survey(
    callersOf(router),
    defined ? id.id : id,
    args,
    defined ? id.result : undefined,
    options,
  );
  try {
    for (let outcome = await survey.next(); outcome; outcome = await survey.next()) yield outcome;
  } finally {
    survey.stop();
  }
}
