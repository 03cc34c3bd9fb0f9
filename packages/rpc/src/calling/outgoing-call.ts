import { byKey, type Dispatch } from '@chanmesh/router';
import { type AbortWatcher, ChanmeshError, unwatchAbort, watchAbort } from '@chanmesh/router/base';
import type { Line, Submission } from '@chanmesh/router/extension';
import { type ChannelSettings, settingsOf } from '../channels/settings.js';
import { revokeAll, type Scope, type Strand } from '../channels/strand.js';
import { conform, isThenable, type Schema } from '../definition.js';
import { type CallEnvelope, makeCall } from '../wire/envelope.js';
import { CANCEL } from '../wire/notes.js';
import type { CallOptions } from './call.js';
import type { CallerLine } from './caller-line.js';
import type { Caller, Callers } from './callers.js';
import type { Deadlines, Expiring } from './deadlines.js';

/** A killed server looks like a broken connection. Few callers would wait as long as its link does. */
const DEFAULT_RESUME_TIMEOUT = 3000;

/** One call at its caller, from its submission until it has an outcome and its last channel is over. */
export class OutgoingCall implements Submission, Scope, Expiring, AbortWatcher {
  readonly value: CallEnvelope;
  readonly patient: boolean;
  readonly dispatch: Dispatch | undefined;
  readonly settings: ChannelSettings;
  strands: Set<Strand> | undefined = undefined;
  deadline = 0;
  slot = -1;
  private readonly signal: AbortSignal | undefined;
  private readonly timeout: number;
  private readonly resumeTimeout: number;
  private readonly deadlines: Deadlines;
  private outage: Expiring | undefined = undefined;
  private state: 'queued' | 'sent' | 'checking' | 'settled' | 'over' = 'queued';
  private conversation: CallerLine | undefined = undefined;

  constructor(
    private readonly callers: Callers,
    private readonly caller: Caller,
    args: unknown,
    private readonly resultSchema: Schema | undefined,
    options: CallOptions,
    private readonly resolve: (result: unknown) => void,
    private readonly reject: (error: unknown) => void,
  ) {
    const { key } = options;
    this.value = makeCall(0, args);
    this.patient = options.wait === true;
    this.dispatch = key === undefined ? undefined : byKey(() => key);
    this.settings = settingsOf(options);
    this.signal = options.signal;
    this.timeout = options.timeout ?? Infinity;
    this.resumeTimeout = options.resumeTimeout ?? DEFAULT_RESUME_TIMEOUT;
    this.deadlines = callers.deadlines;
  }

  start(): void {
    this.caller.live++;
    if (this.signal) watchAbort(this.signal, this);
    if (this.timeout !== Infinity) this.deadlines.add(this, this.timeout);
    try {
      this.caller.port.submit(this);
    } catch (error) {
      this.failed(error);
    }
  }

  /** Numbers belong to a line, so the envelope is finished only now. */
  routed(line: Line): void {
    const conversation = (this.conversation = this.callers.conversationOn(line, this.caller.port.id));
    this.state = 'sent';
    conversation.live++;
    conversation.unanswered.set((this.value[0] = ++conversation.lastCall), this);
    conversation.channels.pack(this.value, 1, this, 1);
  }

  settle(error?: Error): void {
    if (error !== undefined) this.failed(error);
  }

  replied(result: unknown): void {
    this.conversation!.unanswered.delete(this.value[0]);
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

  /** Rejects the call, unless it has resolved, and breaks its channels. */
  failed(error: unknown, tellServer = false): void {
    if (this.state === 'over') return;
    const { conversation } = this;
    const unanswered = conversation?.unanswered.delete(this.value[0]);
    this.state = 'settled';
    this.deadlines.remove(this);
    this.interrupted(false);
    this.reject(error);
    if (unanswered && tellServer) conversation!.notes.tell(CANCEL, this.value[0], { error });
    revokeAll(this.strands, error);
    this.strandClosed();
  }

  aborted(reason: unknown): void {
    const queued = this.state === 'queued';
    this.failed(reason, true);
    if (queued) this.caller.port.withdraw(this);
  }

  expire(): void {
    const id = this.caller.port.id.toString();
    const fate = this.state === 'queued' ? 'No server took it, so it did not run' : 'It may have run';
    const message = `The call to ${id} had no reply within ${this.timeout} ms. ${fate}.`;
    this.aborted(new ChanmeshError('ERR_TIMEOUT', message, { id }));
  }

  interrupted(on: boolean): void {
    if (this.outage) this.deadlines.remove(this.outage);
    this.outage = undefined;
    if (!on || this.resumeTimeout === Infinity) return;
    const expire = (): void => {
      const id = this.caller.port.id.toString();
      const message = `The server of ${id} has been out of reach for ${this.resumeTimeout} ms (resumeTimeout). The call may have run.`;
      this.aborted(new ChanmeshError('ERR_LINK_LOST', message, { id }));
    };
    this.deadlines.add((this.outage = { deadline: 0, slot: -1, expire }), this.resumeTimeout);
  }

  strandClosed(): void {
    if (this.state !== 'settled' || this.strands?.size) return;
    const { caller, conversation } = this;
    this.state = 'over';
    caller.live--;
    caller.usedLately = true;
    if (this.signal) unwatchAbort(this.signal, this);
    if (!conversation) return;
    conversation.live--;
    conversation.closeIfDone();
  }

  private succeeded(result: unknown): void {
    if (this.state === 'over') return;
    this.state = 'settled';
    this.deadlines.remove(this);
    this.resolve(result);
    this.strandClosed();
  }
}
