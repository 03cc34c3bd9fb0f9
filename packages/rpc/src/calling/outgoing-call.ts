import { byKey, type Dispatch, type MessageHeaders } from '@chanmesh/router';
import {
  type AbortWatcher,
  ChanmeshError,
  checkHeaders,
  detached,
  unwatchAbort,
  watchAbort,
  WithHeaders,
} from '@chanmesh/router/base';
import type { Line, Submission, Target } from '@chanmesh/router/extension';
import { type ChannelSettings, settingsOf } from '../channels/settings.js';
import { revokeAll, type LineChannel } from '../channels/line-channel.js';
import { conform, isThenable, type Schema } from '../definition.js';
import { type CallEnvelope, makeCall } from '../wire/envelope.js';
import { CANCEL } from '../wire/notes.js';
import type { CallOptions } from './call-options.js';
import {
  type CallerSession,
  DEFAULT_RESUME_TIMEOUT,
  outOfReach,
  type PendingCall,
} from './caller-session.js';
import type { Caller, Callers } from './callers.js';
import type { Deadlines, Expiring } from './deadlines.js';

/** How often a call that waits for a server is offered to a bridge, in milliseconds. */
const RETRY = 250;

/** One call at its caller, from its submission until it has an outcome and its last channel is over. */
export class OutgoingCall implements Submission, PendingCall, Expiring, AbortWatcher {
  /** The envelope, with any headers. */
  readonly value: unknown;
  private readonly envelope: CallEnvelope;
  readonly patient: boolean;
  readonly dispatch: Dispatch | undefined;
  readonly settings: ChannelSettings;
  private channels: Set<LineChannel> | undefined = undefined;
  deadline = 0;
  slot = -1;
  private readonly signal: AbortSignal | undefined;
  private readonly timeout: number;
  private readonly resumeTimeout: number;
  private readonly deadlines: Deadlines;
  /** Runs while its server is out of reach, or while it is `untaken`. */
  private timer: Expiring | undefined = undefined;
  private state: 'queued' | 'sent' | 'untaken' | 'checking' | 'settled' | 'over' = 'queued';
  /** It has come back from a bridge, and gone straight on to a server that had turned up. */
  private redirected = false;
  private session: CallerSession | undefined = undefined;

  constructor(
    private readonly callers: Callers,
    private readonly caller: Caller,
    args: unknown,
    headers: MessageHeaders | undefined,
    private readonly resultSchema: Schema | undefined,
    options: CallOptions,
    private readonly resolve: (result: unknown) => void,
    private readonly reject: (error: unknown) => void,
    dispatch?: Dispatch,
  ) {
    const { key } = options;
    this.envelope = makeCall(0, args);
    this.value = headers ? new WithHeaders(this.envelope, headers) : this.envelope;
    this.patient = options.wait === true;
    this.dispatch = key === undefined ? dispatch : byKey(() => key);
    this.settings = settingsOf(options);
    this.signal = options.signal;
    this.timeout = options.timeout ?? Infinity;
    this.resumeTimeout = options.resumeTimeout ?? DEFAULT_RESUME_TIMEOUT;
    this.deadlines = callers.deadlines;
  }

  start(): void {
    this.caller.retain();
    if (this.signal) watchAbort(this.signal, this);
    if (this.timeout !== Infinity) this.deadlines.add(this, this.timeout);
    this.submit();
  }

  /** Numbers belong to a line, so the envelope is finished only now. */
  routed(line: Line): void {
    const session = (this.session = this.callers.sessionOn(line, this.caller.port.id));
    this.state = 'sent';
    this.envelope[0] = session.add(this);
    session.channels.pack(this.envelope, 1, this, 1);
  }

  settle(error?: Error): void {
    if (error !== undefined) this.failed(error);
  }

  replied(result: unknown): void {
    this.session!.stopWaiting(this.envelope[0]);
    this.interrupted(false);
    if (!this.resultSchema) return this.succeeded(result);
    this.state = 'checking';
    try {
      const checked = conform(this.resultSchema, result, 'result', this.caller.port.id);
      if (!isThenable(checked)) return this.succeeded(checked);
      checked.then(
        (value) => this.succeeded(value),
        (error) => this.failed(error),
      );
    } catch (error) {
      this.failed(error);
    }
  }

  /** It goes back to its sender, which by then may have a server of its own. */
  untaken(error: unknown): void {
    const session = this.session!;
    const served = this.caller.port.served && !this.redirected;
    if (this.channels || !(this.patient || served)) return this.failed(error);
    this.redirected ||= served;
    this.session = undefined;
    this.state = 'untaken';
    session.stopWaiting(this.envelope[0]);
    session.release();
    this.interrupted(false);
    this.after(served ? 0 : RETRY, () => detached(() => this.submit()));
  }

  /** Rejects the call, unless it has resolved, and breaks its channels. */
  failed(error: unknown, tellServer = false): void {
    if (this.state === 'over') return;
    const { session } = this;
    const unanswered = session?.stopWaiting(this.envelope[0]);
    this.state = 'settled';
    this.deadlines.remove(this);
    this.interrupted(false);
    this.reject(error);
    if (unanswered && tellServer) session!.notes.tell(CANCEL, this.envelope[0], { error });
    revokeAll(this.channels, error);
    this.finishIfDone();
  }

  aborted(reason: unknown): void {
    const queued = this.state === 'queued';
    this.failed(reason, true);
    if (queued) this.caller.port.withdraw(this);
  }

  expire(): void {
    const id = this.caller.port.id.toString();
    const fate = this.session ? 'It may have run' : 'No server took it, so it did not run';
    const message = `The call to ${id} had no reply within ${this.timeout} ms. ${fate}.`;
    this.aborted(new ChanmeshError('ERR_TIMEOUT', message, { id }));
  }

  interrupted(on: boolean): void {
    if (this.timer) this.deadlines.remove(this.timer);
    this.timer = undefined;
    if (!on || this.resumeTimeout === Infinity) return;
    this.after(this.resumeTimeout, () =>
      this.aborted(outOfReach(this.caller.port.id.toString(), this.resumeTimeout)),
    );
  }

  channelOpened(channel: LineChannel): void {
    (this.channels ??= new Set()).add(channel);
  }

  channelClosed(channel: LineChannel): void {
    this.channels!.delete(channel);
    this.finishIfDone();
  }

  private submit(): void {
    this.state = 'queued';
    try {
      this.caller.port.submit(this);
    } catch (error) {
      this.failed(error);
    }
  }

  private after(ms: number, expire: () => void): void {
    this.deadlines.add((this.timer = { deadline: 0, slot: -1, expire }), ms);
  }

  private finishIfDone(): void {
    if (this.state !== 'settled' || this.channels?.size) return;
    this.state = 'over';
    this.caller.release();
    if (this.signal) unwatchAbort(this.signal, this);
    this.session?.release();
  }

  private succeeded(result: unknown): void {
    if (this.state === 'over') return;
    this.state = 'settled';
    this.deadlines.remove(this);
    this.resolve(result);
    this.finishIfDone();
  }
}

/** Makes a call inside the router's interceptor, if it has one. With `server`, no other may take it. */
export function startCall(
  callers: Callers,
  caller: Caller,
  args: unknown,
  schema: Schema | undefined,
  options: CallOptions,
  server?: Target,
): Promise<unknown> {
  const { interceptor } = callers.port;
  const only: Dispatch | undefined = server && (() => server);
  const start = (headers: MessageHeaders | undefined): Promise<unknown> =>
    new Promise((resolve, reject) =>
      new OutgoingCall(
        callers,
        caller,
        args,
        checkHeaders(headers),
        schema,
        options,
        resolve,
        reject,
        only,
      ).start(),
    );
  return interceptor
    ? interceptor.send('call', caller.port.id, options.headers, start)
    : start(options.headers);
}
