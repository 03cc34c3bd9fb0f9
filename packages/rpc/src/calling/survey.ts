import type { From } from '@chanmesh/router';
import { ChanmeshError, checkHeaders, Queue, withHeaders } from '@chanmesh/router/base';
import type { Target } from '@chanmesh/router/extension';
import type { Schema } from '../definition.js';
import type { CallOptions } from './call-options.js';
import type { Caller, Callers } from './callers.js';
import type { Expiring } from './deadlines.js';
import { startCall } from './outgoing-call.js';

type Outcome = { readonly from: From | undefined } & (
  { readonly value: unknown } | { readonly error: unknown }
);

/**
 * One call to each server of an id. It has a sender of its own, and calls a server only once that has room, so one
 * that is full holds up neither the others nor other calls on the id.
 */
export class Survey implements Expiring {
  deadline = Infinity;
  slot = -1;
  private readonly caller: Caller;
  /** The servers that have been called, and those that were found and had no room. */
  private readonly called = new Set<Target>();
  private readonly full = new Set<Target>();
  private readonly unanswered = new Set<AbortController>();
  private readonly outcomes = new Queue<Outcome>();
  private state: 'calling' | 'awaiting replies' | 'stopped' = 'calling';
  private stopWatching: (() => void) | undefined;
  private wake: (() => void) | undefined;
  private readonly onAbort = (): void => this.stop();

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
    signal?.addEventListener('abort', this.onAbort);
    this.review();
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
    const { id } = this.caller.port;
    const message = `The server of ${id.toString()} had no room within ${this.options.timeout} ms, so the call did not run.`;
    this.stopCalling(new ChanmeshError('ERR_TIMEOUT', message, { id: id.toString() }));
  }

  stop(): void {
    const { signal } = this.options;
    signal?.removeEventListener('abort', this.onAbort);
    this.stopCalling(undefined);
    this.state = 'stopped';
    const reason: unknown = signal?.aborted
      ? signal.reason
      : new ChanmeshError('ERR_CLOSED', 'The caller has left callAll.');
    for (const call of [...this.unanswered]) call.abort(reason);
  }

  private review(): void {
    if (this.state !== 'calling') return;
    const { port } = this.caller;
    const { servers, searching } = port.survey();
    this.full.clear();
    for (const server of servers) {
      if (this.called.has(server) || this.state !== 'calling') continue;
      if (server.ready) this.call(server);
      else this.full.add(server);
    }
    if (this.callers.port.closed) return this.stopCalling(port.closedError());
    if (!searching && this.full.size === 0) return this.stopCalling(undefined);
    // Later, as a call must not be made from inside the change.
    this.stopWatching = port.afterChange(() => queueMicrotask(() => this.review()));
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

  /** `error` is the outcome for the servers that had no room. */
  private stopCalling(error: ChanmeshError | undefined): void {
    if (this.state !== 'calling') return;
    this.state = 'awaiting replies';
    this.stopWatching?.();
    this.callers.deadlines.remove(this);
    for (const { from } of error ? this.full : []) this.outcomes.push({ from, error });
    this.caller.release();
    this.wake?.();
  }
}

function isUnserved(error: unknown): boolean {
  return error instanceof ChanmeshError && error.code === 'ERR_NO_RESPONDER';
}
