import type { Id, Kind, PathKind, Router } from '@chanmesh/router';
import { ChanmeshError, checkCount, checkKeys } from '@chanmesh/router/base';
import { portOf } from '@chanmesh/router/extension';
import { type ChannelOptions, settingsOf } from '../channels/settings.js';
import { type Callable, isDefinition } from '../definition.js';
import { checkDuration } from '../options.js';
import type { CallContext } from './invocation.js';
import { Responder } from './responder.js';

/** Answers one call. What it returns or resolves with is the result; if it throws or rejects, so does the call. */
export type CallHandler<Args, Result, K extends Kind = Kind> = (
  args: Args,
  context: CallContext<K>,
) => Result | PromiseLike<Result>;

/** The options of `serve`. */
export interface ServeOptions extends ChannelOptions {
  /** How many calls run at once. The others go to a server with room, or wait. Default 10,000. */
  readonly concurrency?: number;
  /** Milliseconds from a call's arrival until it fails with `ERR_TIMEOUT` and its `signal` aborts. Default: no limit. */
  readonly timeout?: number;
}

/** A handler that is served on an id, until it or its router closes. */
export interface CallServer<K extends Kind = Kind> extends AsyncDisposable {
  /** The id or pattern that it serves. */
  readonly id: Id<unknown, K>;
  /** Takes no new calls, and resolves when those under way are answered. Channels in the replies live on. */
  close(): Promise<void>;
}

/** Answers the calls on `id`, which may be a pattern. Several servers of one id share its calls. */
export function serve<
  Args = unknown,
  Result = unknown,
  K extends Kind = PathKind,
  SentArgs = Args,
  SentResult = Result,
>(
  router: Router<K>,
  id: Callable<Args, Result, NoInfer<K>, SentArgs, SentResult>,
  handler: CallHandler<Args, NoInfer<SentResult>, NoInfer<K>>,
  options: ServeOptions = {},
): CallServer<K> {
  if (typeof handler !== 'function') {
    throw new ChanmeshError('ERR_INVALID_ARGUMENT', 'The third argument of serve must be a function.');
  }
  checkKeys('the options of serve', options, [
    'concurrency',
    'timeout',
    'buffer',
    'unreadTimeout',
    'idleTimeout',
  ]);
  if (options.concurrency !== undefined) checkCount('concurrency', options.concurrency, 1);
  const defined = isDefinition(id);
  const responder = new Responder(
    portOf(router),
    defined ? id.id : id,
    defined ? id.args : undefined,
    handler as CallHandler<unknown, unknown>,
    options.concurrency,
    settingsOf(options),
    checkDuration('timeout', options.timeout ?? Infinity),
  );
  const close = (): Promise<void> => responder.close();
  return { id: responder.serverPort.id as Id<unknown, K>, close, [Symbol.asyncDispose]: close };
}
