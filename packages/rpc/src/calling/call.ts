import type { Kind, PathKind, Router } from '@chanmesh/router';
import { checkHeaders, withHeaders } from '@chanmesh/router/base';
import { type Callable, isDefinition } from '../definition.js';
import { type CallOptions, checkCallOptions } from './call-options.js';
import { callersOf } from './callers.js';
import { OutgoingCall, startCall } from './outgoing-call.js';

const NO_OPTIONS: CallOptions = {};

/** Has one server of `id` run its handler, at most once, and resolves with the result. */
export function call<
  Args = unknown,
  Result = unknown,
  K extends Kind = PathKind,
  SentArgs = Args,
  SentResult = Result,
>(
  router: Router<K>,
  id: Callable<Args, Result, NoInfer<K>, SentArgs, SentResult>,
  ...rest: undefined extends SentArgs
    ? [args?: NoInfer<SentArgs>, options?: CallOptions]
    : [args: NoInfer<SentArgs>, options?: CallOptions]
): Promise<Result>;
export function call(router: Router, id: unknown, args?: unknown, options = NO_OPTIONS): Promise<unknown> {
  return new Promise((resolve, reject) => {
    if (options !== NO_OPTIONS) checkCallOptions(options);
    const defined = isDefinition(id);
    const callers = callersOf(router);
    const caller = callers.callerFor(defined ? id.id : id);
    const schema = defined ? id.result : undefined;
    const { port } = callers;
    const headers = options.headers === undefined ? undefined : checkHeaders(options.headers);
    if (port.observed) port.showToTaps('call', caller.port.id, withHeaders(args, headers));
    if (port.interceptor) resolve(startCall(callers, caller, args, schema, { ...options, headers }));
    else new OutgoingCall(callers, caller, args, headers, schema, options, resolve, reject).start();
  });
}
