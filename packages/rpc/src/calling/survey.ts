import type { From } from '@chanmesh/router';
import {
  type AbortWatcher,
  ChanmeshError,
  checkHeaders,
  type ErrorCode,
  Queue,
  unwatchAbort,
  watchAbort,
  withHeaders,
} from '@chanmesh/router/base';
import type { Target } from '@chanmesh/router/extension';
import type { Schema } from '../definition.js';
import type { CallOptions } from './call-options.js';
import type { Caller, Callers } from './callers.js';
import type { Expiring } from './deadlines.js';
import { startCall } from './outgoing-call.js';

/** What one server has answered: a `value`, or an `error` if its call failed. */
export type CallOutcome<Result> = {
  /** Whose the server is. `undefined` for one in this router or beyond a bridge, and for those that were not found. */
  readonly from: From | undefined;
} & (
  | { readonly value: Result; readonly error?: undefined }
  | { readonly value?: undefined; readonly error: unknown }
);

type Outcome = CallOutcome<unknown>;

/**
 * One call to each server of an id. It has a sender of its own, and calls a server only once that has room, so one
 * that is full holds up neither the others nor other calls on the id.
 */
export class Survey implements Expiring, AbortWatcher {
  deadline = Infinity;
  slot = -1;
  private readonly caller: Caller;
  private readonly called = new Set<Target>();
  private readonly unanswered = new Set<AbortController>();
  private readonly outcomes = new Queue<Outcome>();
  private state: 'calling' | 'awaiting replies' = 'calling';
  private stopWatching: (() => void) | undefined;
  private wake: (() => void) | undefined;

  constructor(
    private readonly callers: Callers,
    address: unknown,
    private readonly args: unknown,
    private readonly schema: Schema | undefined,
    private readonly options: CallOptions,
  ) {
    const { timeout = Infinity, signal } = options;
    const headers = checkHeaders(options.headers);
    this.options = { ...options, headers };
    this.caller = callers.callerOfItsOwn(address);
    this.caller.retain();
    callers.port.showToTaps('call', this.caller.port.id, withHeaders(args, headers));
    if (timeout !== Infinity) callers.deadlines.add(this, timeout);
    if (signal) watchAbort(signal, this);
    void this.callServers();
  }

  /** `undefined` at the end. */
  async next(): Promise<Outcome | undefined> {
    while (this.outcomes.length === 0 && (this.state === 'calling' || this.unanswered.size > 0))
      await new Promise<void>((resolve) => (this.wake = resolve));
    this.options.signal?.throwIfAborted();
    return this.outcomes.length > 0 ? this.outcomes.shift() : undefined;
  }

  /** The calls that are under way have the same deadline. */
  expire(): void {
    this.stopCalling('ERR_TIMEOUT', `within ${this.options.timeout} ms`);
  }

  aborted(): void {
    this.stop();
  }

  stop(): void {
    const { signal } = this.options;
    if (signal) unwatchAbort(signal, this);
    this.stopCalling('ERR_CLOSED', 'before the caller left');
    const reason: unknown = signal?.aborted
      ? signal.reason
      : new ChanmeshError('ERR_CLOSED', 'The caller has left callAll.');
    for (const call of [...this.unanswered]) call.abort(reason);
  }

  /** As a loop, so that each call is made in the async context of the first, and not from inside a change. */
  private async callServers(): Promise<void> {
    const { port } = this.caller;
    while (this.state === 'calling') {
      const { servers, search } = port.survey();
      for (const server of servers)
        if (this.state === 'calling' && !this.called.has(server) && server.ready) this.call(server);
      if (this.callers.port.closed) return this.stopCalling('ERR_CLOSED', 'before the router closed');
      if (search !== 'going on' && servers.every((server) => this.called.has(server) || server.silent))
        return this.stopCalling('ERR_LINK_LOST', 'as a router on the way does not answer');
      await new Promise<void>((resolve) => (this.stopWatching = port.afterChange(resolve)));
    }
  }

  private call(server: Target): void {
    const { callers, caller, options, deadline } = this;
    const cancel = new AbortController();
    const timeout = Math.max(0, Math.ceil(deadline - callers.port.clock.now()));
    const signal = options.signal ? AbortSignal.any([options.signal, cancel.signal]) : cancel.signal;
    const settle = (outcome: Outcome | undefined): void => {
      this.unanswered.delete(cancel);
      if (outcome) this.outcomes.push(outcome);
      this.wake?.();
    };
    // A bridge stands in for servers: it picks one itself, and may find none.
    const bridged = !caller.port.served;
    const from = bridged ? undefined : server.from;
    this.called.add(server);
    this.unanswered.add(cancel);
    startCall(
      callers,
      caller,
      this.args,
      this.schema,
      { ...options, timeout, signal },
      bridged ? undefined : server,
    ).then(
      (value) => settle({ from, value }),
      (error: unknown) => settle(bridged && isUnserved(error) ? undefined : { from, error }),
    );
  }

  /** Each server that was found and not called fails with `code`, and so, as one, do those that may not have been found. */
  private stopCalling(code: ErrorCode, when: string): void {
    if (this.state !== 'calling') return;
    const { port } = this.caller;
    const { servers, search } = port.survey();
    const id = port.id.toString();
    const fail = (from: From | undefined, message: string): void =>
      this.outcomes.push({ from, error: new ChanmeshError(code, message, { id }) });
    this.state = 'awaiting replies';
    this.stopWatching?.();
    this.callers.deadlines.remove(this);
    for (const server of servers)
      if (!this.called.has(server))
        fail(server.from, `A server of ${id} did not take the call ${when}, so it did not run.`);
    if (search !== 'over')
      fail(undefined, `There may be more servers of ${id}, which were not found ${when}.`);
    this.caller.release();
    this.wake?.();
  }
}

function isUnserved(error: unknown): boolean {
  return error instanceof ChanmeshError && error.code === 'ERR_NO_RESPONDER';
}
