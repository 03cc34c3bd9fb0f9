import type { From, Id, Kind, MessageHeaders, PeerInfo } from '@chanmesh/router';
import { ChanmeshError, type Clock, detached } from '@chanmesh/router/base';
import type { ChannelSettings } from '../channels/settings.js';
import { revokeAll, type Scope, type LineChannel } from '../channels/line-channel.js';
import type { Failure } from '../failure.js';
import { FAILURE, makeReply } from '../wire/envelope.js';
import type { ServerSession } from './server-session.js';

/** What a handler knows of its call. */
export interface CallContext<K extends Kind = Kind> {
  /** The concrete id that was called, as this router names it. */
  readonly id: Id<unknown, K>;
  /** Who made the call. `undefined` for a caller in this router. */
  readonly from: From | undefined;
  /** `undefined` if the call was made with none. */
  readonly headers?: MessageHeaders | undefined;
  /** The link that the call came over, which may lead to a relay. `undefined` for a caller in this router. */
  readonly peer: PeerInfo | undefined;
  /** Aborts when the call times out, is aborted or is cut off, and when its caller leaves its last channel early. */
  readonly signal: AbortSignal;
  /** Aborts when the server, or a link on the way, begins to close in good order. End an endless stream then. */
  readonly closing: AbortSignal;
}

/** An abort signal that costs nothing until somebody asks for it. */
class LazySignal {
  private controller: AbortController | undefined = undefined;
  private cause: Failure | undefined = undefined;

  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.cause) this.controller.abort(this.cause.error);
    return this.controller.signal;
  }

  abort(error: unknown): void {
    this.cause ??= { error };
    const { controller } = this;
    if (controller) detached(() => controller.abort(error));
  }
}

/** One call at its server, from its arrival until it has an outcome and its last channel is over. */
export class Invocation implements Scope {
  private args: unknown = undefined;
  private channels: Set<LineChannel> | undefined = undefined;
  /** Whether its caller still waits for the reply. */
  awaited = true;
  private running = false;
  private cancellation: LazySignal | undefined = undefined;
  private shutdown: LazySignal | undefined = undefined;
  private cancelDeadline: (() => void) | undefined = undefined;

  constructor(
    readonly session: ServerSession,
    readonly id: Id,
    readonly number: number,
    readonly headers: MessageHeaders | undefined,
    readonly settings: ChannelSettings,
  ) {}

  get signal(): AbortSignal {
    return (this.cancellation ??= new LazySignal()).signal;
  }

  get closing(): AbortSignal {
    this.shutdown ??= new LazySignal();
    if (this.session.bindingEnded) this.warnOfClosing();
    return this.shutdown.signal;
  }

  /** Throws if the manifest breaks a rule or a limit. */
  unpackArgs(args: unknown, manifest: unknown): void {
    this.args = manifest === undefined ? args : this.session.channels.unpack(args, manifest, this, 1).value;
  }

  expireAfter(ms: number, clock: Clock): void {
    this.cancelDeadline = clock.after(ms, () => {
      const id = this.session.id.toString();
      const fate = this.running ? 'It may have run' : 'It waited for its turn, and did not run';
      const message = `The server of ${id} had no reply within its timeout of ${ms} ms. ${fate}.`;
      this.abort(new ChanmeshError('ERR_TIMEOUT', message, { id }), true);
    });
  }

  /** It takes a place at its server. Returns the arguments, and lets go of them. */
  start(): unknown {
    const { args } = this;
    this.running = true;
    this.args = undefined;
    return args;
  }

  /** Gives up its place. Returns `false` if it had none. */
  vacate(): boolean {
    const { running } = this;
    this.running = false;
    return running;
  }

  warnOfClosing(): void {
    this.shutdown?.abort(new ChanmeshError('ERR_CLOSED', 'The server or a link on the way is closing.'));
  }

  reply(result: unknown): void {
    const { channels, notes } = this.session;
    const note = makeReply(this.number, result);
    try {
      channels.pack(note, 2, this, 1);
      notes.send(note);
    } catch (error) {
      return this.abort(error, true);
    }
    this.answered();
  }

  fail(error: unknown): void {
    this.session.notes.tell(FAILURE, this.number, { error });
    revokeAll(this.channels, error);
    this.answered();
  }

  /** Ends it whatever the handler is doing. */
  abort(error: unknown, tellCaller: boolean): void {
    if (tellCaller) this.session.notes.tell(FAILURE, this.number, { error });
    (this.cancellation ??= new LazySignal()).abort(error);
    revokeAll(this.channels, error);
    this.answered();
  }

  channelOpened(channel: LineChannel): void {
    (this.channels ??= new Set()).add(channel);
  }

  channelClosed(channel: LineChannel, early: boolean): void {
    this.channels!.delete(channel);
    this.finishIfDone(early);
  }

  private finishIfDone(early: boolean): void {
    if (this.awaited || this.channels?.size) return;
    if (early) {
      const error = new ChanmeshError('ERR_CLOSED', 'The last channel of this call was left before its end.');
      (this.cancellation ??= new LazySignal()).abort(error);
    }
    this.session.forgetCall(this);
  }

  private answered(): void {
    if (!this.awaited) return;
    this.awaited = false;
    this.cancelDeadline?.();
    this.session.owner.callAnswered(this);
    this.finishIfDone(false);
  }
}

/** The part of an invocation that its handler may see. */
export class HandlerContext implements CallContext {
  readonly id: Id;
  readonly peer: PeerInfo | undefined;
  readonly #invocation: Invocation;

  constructor(invocation: Invocation, id: Id) {
    this.id = id;
    this.peer = invocation.session.line.via;
    this.#invocation = invocation;
  }

  get from(): From | undefined {
    return this.id.from;
  }

  get headers(): MessageHeaders | undefined {
    return this.#invocation.headers;
  }

  get signal(): AbortSignal {
    return this.#invocation.signal;
  }

  get closing(): AbortSignal {
    return this.#invocation.closing;
  }
}
