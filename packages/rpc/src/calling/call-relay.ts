import { type Clock, type MessageHeaders, withHeaders } from '@chanmesh/router/base';
import type { Feeder, Line, LineEvents, RouterPort, Target } from '@chanmesh/router/extension';
import { type LineChannel, revokeAll } from '../channels/line-channel.js';
import { settingsOf } from '../channels/settings.js';
import { NoteWriter } from '../note-writer.js';
import { FAILURE, makeCall, makeReply, unsupported } from '../wire/envelope.js';
import { CANCEL } from '../wire/notes.js';
import { CallerSession, DEFAULT_RESUME_TIMEOUT, outOfReach, type PendingCall } from './caller-session.js';

/** A call between the line that its one answer goes back on, and its server's. */
class RelayedCall implements PendingCall, LineEvents {
  readonly settings = settingsOf({});
  readonly number: number;
  private channels: LineChannel[] | undefined;
  private cancelOutage: (() => void) | undefined;

  constructor(
    private readonly session: CallerSession,
    private readonly back: Line,
    private readonly clock: Clock,
  ) {
    this.number = session.add(this);
    back.listen(this);
  }

  replied(result: unknown): void {
    if (this.channels) return this.aborted(unsupported('The result holds an async iterable or a send end'));
    try {
      this.back.send(makeReply(1, result));
    } catch (error) {
      return this.failed(error);
    }
    this.finish();
  }

  failed(error: unknown): void {
    if (this.finish()) this.failBack(error);
  }

  untaken(error: unknown): void {
    this.failed(error);
  }

  aborted(error: unknown): void {
    if (this.finish({ error })) this.failBack(error);
  }

  interrupted(on: boolean): void {
    const expire = (): void => this.aborted(outOfReach(this.session.id.toString(), DEFAULT_RESUME_TIMEOUT));
    this.cancelOutage?.();
    if (on) this.cancelOutage = this.clock.after(DEFAULT_RESUME_TIMEOUT, expire);
  }

  channelOpened(channel: LineChannel): void {
    (this.channels ??= []).push(channel);
  }

  /** Nobody waits at the other end of `back` any more. */
  closed(error: unknown): void {
    this.finish({ error });
  }

  channelClosed(): void {}

  note(): void {}

  garbled(): void {}

  ended(): void {}

  private failBack(error: unknown): void {
    new NoteWriter(this.back, () => this.back.close()).tell(FAILURE, 1, { error });
  }

  /** With `cancel`, the server is told. Returns `false` if it had finished before. */
  private finish(cancel?: { error: unknown }): boolean {
    const { session, number } = this;
    if (!session.stopWaiting(number)) return false;
    this.cancelOutage?.();
    if (cancel) session.notes.tell(CANCEL, number, cancel);
    revokeAll(this.channels, cancel?.error);
    session.release();
    return true;
  }
}

/** Makes calls for a bridge, each of which has a line of its own that carries one answer. */
export class CallRelay {
  private readonly lines = new Map<Line, CallerSession>();

  constructor(private readonly port: RouterPort) {}

  /** The answer is sent on `back` as that to call 1. If `back` closes first, the call is cancelled. */
  call(server: Target, from: Feeder, args: unknown, back: Line, headers?: MessageHeaders): void {
    const { lines, port } = this;
    const line = server.lineFrom(from);
    let session = lines.get(line);
    if (!session) line.listen((session = new CallerSession(line, from.id, port, lines, 1)));
    const call = new RelayedCall(session, back, port.clock);
    try {
      server.push(withHeaders(makeCall(call.number, args), headers), from);
    } catch (error) {
      call.failed(error);
    }
  }
}
