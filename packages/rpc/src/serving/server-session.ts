import type { Id } from '@chanmesh/router';
import { ChanmeshError, WithHeaders } from '@chanmesh/router/base';
import type { Line, RouterPort } from '@chanmesh/router/extension';
import type { ChannelSettings } from '../channels/settings.js';
import { RpcSession } from '../session.js';
import { isSerial, malformed } from '../wire/envelope.js';
import { CANCEL } from '../wire/notes.js';
import { Invocation } from './invocation.js';

export interface LineOwner {
  readonly lines: Map<Line, ServerSession>;
  readonly settings: ChannelSettings;
  /** Nobody waits for its reply any more. */
  callAnswered(invocation: Invocation): void;
  lineClosed(): void;
}

/** The server's end of a line. */
export class ServerSession extends RpcSession {
  protected readonly otherEnd = 'caller';
  /** Calls that are unanswered or still have channels. */
  private readonly calls = new Map<number, Invocation>();

  constructor(
    line: Line,
    id: Id,
    port: RouterPort,
    readonly owner: LineOwner,
  ) {
    super(line, id, port, owner.lines, 2);
  }

  protected get idle(): boolean {
    return this.calls.size === 0;
  }

  /** Returns nothing if the message is not a call that can be taken; the caller has then been told. */
  admit(message: unknown, id: Id): Invocation | undefined {
    if (message instanceof ChanmeshError) return void this.garbled(message);
    try {
      const headed = !Array.isArray(message) && message instanceof WithHeaders;
      const envelope = headed ? message.value : message;
      if (!Array.isArray(envelope)) throw malformed('a call');
      const [number, args, manifest] = envelope as unknown[];
      if (!isSerial(number) || this.calls.has(number)) throw malformed('a call');
      const call = new Invocation(
        this,
        id,
        number,
        headed ? message.headers : undefined,
        this.owner.settings,
      );
      call.unpackArgs(args, manifest);
      this.calls.set(number, call);
      return call;
    } catch (error) {
      this.offended(error as Error);
      return undefined;
    }
  }

  forgetCall(call: Invocation): void {
    this.calls.delete(call.number);
    this.closeIfDone();
  }

  override ended(): void {
    super.ended();
    for (const call of [...this.calls.values()]) call.warnOfClosing();
  }

  protected override forget(): boolean {
    const wasOpen = super.forget();
    if (wasOpen) this.owner.lineClosed();
    return wasOpen;
  }

  protected callNote(note: readonly unknown[], number: number): void {
    if (note[0] !== CANCEL) throw malformed('a reply');
    this.calls.get(number)?.abort(this.notes.errorIn(note), false);
  }

  protected failCalls(error: unknown): void {
    for (const call of [...this.calls.values()]) if (call.awaited) call.abort(error, true);
  }
}
