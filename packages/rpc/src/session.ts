import type { Id } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import type { Line, LineEvents, RouterPort } from '@chanmesh/router/extension';
import { ChannelTable } from './channels/channel-table.js';
import { NoteWriter } from './note-writer.js';
import { isSerial, malformed } from './wire/envelope.js';
import { ITEM, RESET, STOP } from './wire/notes.js';

/** What both ends of a line do: sort its notes, and close it when its binding is over and nothing runs on it. */
export abstract class RpcSession implements LineEvents {
  readonly notes: NoteWriter;
  readonly channels: ChannelTable;
  bindingEnded = false;
  private complained = false;

  /** It is in `all` while its line is open. */
  constructor(
    readonly line: Line,
    readonly id: Id,
    protected readonly port: RouterPort,
    private readonly all: Map<Line, RpcSession>,
    firstChannel: 1 | 2,
  ) {
    // Closing is the one way left to tell the other end, which would otherwise wait for ever.
    this.notes = new NoteWriter(line, (error) => this.hangUp(error));
    this.channels = new ChannelTable(this.notes, port, firstChannel);
    all.set(line, this);
  }

  /** Whether no call, and no channel of one, is live. */
  protected abstract readonly idle: boolean;
  protected abstract readonly otherEnd: 'caller' | 'server';
  /** Takes a REPLY, FAILURE or CANCEL. Throws if this end cannot have been sent it. */
  protected abstract callNote(note: readonly unknown[], call: number): void;
  protected abstract failCalls(error: unknown): void;

  note(note: unknown): void {
    try {
      if (!Array.isArray(note)) throw malformed('a note');
      const [type, number] = note as unknown[];
      if (type === RESET) return this.failAll(this.notes.errorIn(note));
      if (!(type === 0 || isSerial(type)) || !isSerial(number)) throw malformed('a note');
      if (type < ITEM) this.callNote(note, number);
      else if (type <= STOP) this.channels.receive(note, number);
    } catch (error) {
      this.offended(error as Error);
    }
  }

  /** Nothing says which call or channel the unreadable thing was for, so all of them fail, at both ends. */
  garbled(error: Error): void {
    this.notes.tell(RESET, 0, { error });
    this.failAll(error);
  }

  ended(): void {
    this.bindingEnded = true;
    this.closeIfDone();
  }

  closed(error?: ChanmeshError): void {
    if (!this.forget() || this.idle) return;
    const id = this.id.toString();
    const message = `The ${this.otherEnd} of ${id} closed before the call was over. The call may have run.`;
    this.failAll(error ?? new ChanmeshError('ERR_CLOSED', message, { id }));
  }

  /** Closes the line now, failing what runs on it. */
  hangUp(error: unknown): void {
    if (!this.forget()) return;
    this.line.close();
    this.failAll(error);
  }

  closeIfDone(): void {
    if (this.bindingEnded && this.idle && this.forget()) this.line.close();
  }

  /** The other end broke the protocol. One fault is raised for the line, however often it does. */
  protected offended(error: Error): void {
    if (!this.complained) this.port.fault(error);
    this.complained = true;
    this.garbled(error);
  }

  private failAll(error: unknown): void {
    this.failCalls(error);
    this.channels.cutAll(error);
  }

  protected forget(): boolean {
    this.notes.close();
    return this.all.delete(this.line);
  }
}
