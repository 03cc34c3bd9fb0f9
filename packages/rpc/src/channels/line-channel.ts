import { ChanmeshError, type Clock } from '@chanmesh/router/base';
import type { Failure } from '../failure.js';
import { isSerial, malformed } from '../wire/envelope.js';
import { CREDIT, END, ITEM, STOP } from '../wire/notes.js';
import type { ChannelTable } from './channel-table.js';
import type { Downstream, Reader, Upstream, Writer } from './flow.js';
import { IdleTimer } from './idle-timer.js';
import { type ChannelSettings, MAX_CREDIT } from './settings.js';

/** A call, as the owner of every channel that began in it, however deeply nested. */
export interface Scope {
  readonly settings: ChannelSettings;
  channelOpened(channel: LineChannel): void;
  /** One of its channels is over; `early` if that was before the writer's end. */
  channelClosed(channel: LineChannel, early: boolean): void;
}

export function revokeAll(channels: Iterable<LineChannel> | undefined, error: unknown): void {
  if (channels) for (const channel of [...channels]) channel.revoke({ error });
}

/** One channel on a line. It turns what its reader or writer does into notes, and notes into calls on it. */
export class LineChannel implements Upstream, Downstream {
  private reader: Reader | undefined;
  private writer: Writer | undefined;
  private live = true;
  private endSent = false;
  private idle: IdleTimer | undefined = undefined;

  /** `credit` is what the writer starts with, and only a send end starts with any. */
  constructor(
    private readonly table: ChannelTable,
    readonly number: number,
    readonly scope: Scope,
    private readonly depth: number,
    private readonly isSendEnd: boolean,
    private credit: number,
  ) {}

  /** It has a reader or a writer, from just after it is made. */
  readBy<R extends Reader>(reader: R): R {
    return (this.reader = reader);
  }

  writtenBy<W extends Writer>(writer: W): W {
    return (this.writer = writer);
  }

  limitIdleTime(clock: Clock): void {
    const ms = this.scope.settings.idleTimeout;
    if (ms === Infinity) return;
    const message = `Nothing was sent or read on a channel of this call for ${ms} ms (idleTimeout).`;
    this.idle = new IdleTimer(clock, ms, () =>
      this.cut({ error: new ChanmeshError('ERR_TIMEOUT', message) }),
    );
  }

  valueRead(): void {
    this.idle?.touch();
  }

  grant(count: number): void {
    if (!this.live) return;
    this.idle?.touch();
    try {
      this.table.notes.post([CREDIT, this.number, count]);
    } catch (error) {
      this.revoke({ error });
    }
  }

  stop(failure?: Failure): void {
    this.close(true, () => this.table.notes.tell(STOP, this.number, failure));
  }

  item(value: unknown): void {
    const note: unknown[] = value === undefined ? [ITEM, this.number] : [ITEM, this.number, value];
    const nested = this.table.pack(note, 2, this.scope, this.depth + 1);
    this.idle?.touch();
    this.credit--;
    try {
      this.table.notes.send(note);
    } catch (error) {
      this.credit++;
      revokeAll(nested, error);
      throw error;
    }
  }

  end(failure?: Failure): void {
    const tell = (): void => this.table.notes.tell(END, this.number, failure);
    if (!this.isSendEnd) return this.close(failure !== undefined, tell);
    // A send end stays until the reader's side answers, which is how its `close` knows that all arrived.
    this.endSent = true;
    if (this.live) tell();
  }

  /** Breaks it from this side, and tells the other. */
  revoke(failure: Failure): void {
    this.close(true, () => {
      this.table.notes.tell(this.reader ? STOP : END, this.number, failure);
      this.reader?.revoked(failure);
      this.writer?.stopped(failure);
    });
  }

  /** Breaks it because the line, or the other end, can no longer be relied on. What has arrived can be read. */
  cut(failure: Failure): void {
    this.close(true, () => {
      this.table.notes.tell(this.reader ? STOP : END, this.number, failure);
      this.reader?.ended(failure);
      this.writer?.stopped(failure);
    });
  }

  /** Throws `ERR_PROTOCOL` for a note that this channel cannot have been sent. */
  receive(note: readonly unknown[]): void {
    const { reader, writer, table } = this;
    const [type, , body] = note;
    this.idle?.touch();
    if (type === ITEM && reader) {
      const { value, channels } = table.unpack(body, note[3], this.scope, this.depth + 1);
      const discard = channels && ((): void => table.discard(channels));
      if (!reader.take(value, discard)) throw malformed('a value without credit');
    } else if (type === END && reader) {
      const failure = table.notes.failureIn(note);
      this.close(failure !== undefined, () => {
        if (this.isSendEnd) table.notes.tell(STOP, this.number, undefined);
        reader.ended(failure);
      });
    } else if (type === CREDIT && writer) {
      if (!isSerial(body) || this.credit + body > MAX_CREDIT) throw malformed('a credit');
      this.credit += body;
      writer.granted(body);
    } else if (type === STOP && writer) {
      this.close(!this.endSent, () => writer.stopped(table.notes.failureIn(note)));
    } else {
      throw malformed('a note for the wrong end of a channel');
    }
  }

  /** The scope hears last, because it may close the line. */
  private close(early: boolean, notify: () => void): void {
    if (!this.live) return;
    this.live = false;
    this.idle?.cancel();
    this.table.remove(this);
    notify();
    this.scope.channelClosed(this, early);
  }
}
