import { ChanmeshError, messageOf, printable, Queue } from '@chanmesh/router/base';
import { type ByteReader, malformed } from '../bytes.js';
import * as frames from './frames.js';

const { CREDIT, DATA, END, FRAME_COST, LONGEST_REASON, REFUSE, RESET, STOP, WINDOW } = frames;

/** One two-way stream of bytes. */
export interface ByteStream {
  /** Cancelling it makes the peer's writes fail; the other direction goes on. */
  readonly readable: ReadableStream<Uint8Array>;
  /** Closing it ends this direction alone. Aborting it ends both, and tells the peer the reason. */
  readonly writable: WritableStream<Uint8Array>;
}

/** What a stream needs from its multiplexer. */
export interface StreamHost {
  readonly largestData: number;
  /** Whether the link takes data now. If not, `stream.wake` is called when it does. */
  hasRoom(stream: MuxStream): boolean;
  send(stream: MuxStream, type: number, content?: number | string | Uint8Array): void;
  /** Adds to the unread bytes of all streams, and says whether they are within their limit. */
  countUnread(change: number): boolean;
  /** Both directions are over. */
  forget(stream: MuxStream): void;
}

/** The flow control and life cycle of one stream. */
export class MuxStream {
  /** Even if this end opened it. The peer knows it with the lowest bit flipped. */
  readonly key: number;
  private readonly host: StreamHost;

  private readonly unread = new Queue<Uint8Array>();
  private peerCredit = WINDOW;
  private creditOwed = 0;
  /** How the reading side ends once `unread` is empty. */
  private readEnd: { readonly error?: unknown } | undefined;
  private readWanted = false;
  private reading: ReadableStreamDefaultController<Uint8Array> | undefined;

  private credit = WINDOW;
  private writeEnd: { readonly error?: unknown } | undefined;
  private writing: WritableStreamDefaultController | undefined;
  private resumeWrite: (() => void) | undefined;

  constructor(host: StreamHost, key: number) {
    this.host = host;
    this.key = key;
  }

  /** Makes the web streams, which cost far more than the rest. Called once. */
  expose(): ByteStream {
    const readable = new ReadableStream<Uint8Array>(
      {
        start: (controller) => void (this.reading = controller),
        pull: () => {
          this.readWanted = true;
          this.deliver();
        },
        cancel: (reason) => this.cancel(reason),
      },
      { highWaterMark: 0 },
    );
    const writable = new WritableStream<Uint8Array>({
      start: (controller) => void (this.writing = controller),
      write: (chunk) => this.write(chunk),
      close: () => this.close(),
      abort: (reason) => this.abort(reason),
    });
    if (this.writeEnd) this.writing?.error(this.writeEnd.error);
    this.deliver();
    return { readable, writable };
  }

  receive(type: number, reader: ByteReader): void {
    if (type === DATA) return this.receiveData(reader.bytes(reader.remaining));
    if (type === END) return this.endReading({});
    if (type === CREDIT) {
      if ((this.credit += reader.uint()) > WINDOW) throw malformed('it returns credit that it was not owed');
      return this.wake();
    }
    const reason = printable(reader.text().slice(0, LONGEST_REASON));
    const verb = type === STOP ? 'stopped reading' : type === REFUSE ? 'refused' : 'aborted';
    const code = type === REFUSE ? 'ERR_LIMIT' : 'ERR_CLOSED';
    const error = new ChanmeshError(code, `The peer ${verb} the stream${reason ? `: ${reason}` : '.'}`);
    if (type === STOP) this.endWriting({ error });
    else this.reset(error);
  }

  wake(): void {
    this.resumeWrite?.();
    this.resumeWrite = undefined;
  }

  /** What has arrived can still be read first. */
  endReading(end: { readonly error?: unknown }): void {
    this.readEnd ??= end;
    this.deliver();
  }

  endWriting(end: { readonly error?: unknown }): void {
    if (this.writeEnd) return;
    this.writeEnd = end;
    if ('error' in end) this.writing?.error(end.error);
    this.wake();
    this.forgetIfOver();
  }

  private receiveData(view: Uint8Array): void {
    const cost = view.length + FRAME_COST;
    if ((this.peerCredit -= cost) < 0) throw malformed('it sends more on a stream than its window allows');
    if (this.readEnd) return;
    // A small view must not keep a large packet alive.
    this.unread.push(view.length * 4 < view.buffer.byteLength ? view.slice() : view);
    if (this.host.countUnread(cost)) return this.deliver();
    this.abort(new ChanmeshError('ERR_LIMIT', 'Too many bytes are unread. Read sooner, or raise maxUnread.'));
  }

  private deliver(): void {
    if (this.readWanted && this.unread.length > 0) {
      this.readWanted = false;
      const chunk = this.shiftUnread();
      if ((this.creditOwed += chunk.length + FRAME_COST) >= WINDOW / 4 && !this.readEnd) {
        this.host.send(this, CREDIT, this.creditOwed);
        this.peerCredit += this.creditOwed;
        this.creditOwed = 0;
      }
      this.reading?.enqueue(chunk);
    }
    if (!this.readEnd || this.unread.length > 0) return;
    if ('error' in this.readEnd) this.reading?.error(this.readEnd.error);
    else this.reading?.close();
    this.reading = undefined;
    this.forgetIfOver();
  }

  private shiftUnread(): Uint8Array {
    const chunk = this.unread.shift();
    this.host.countUnread(-chunk.length - FRAME_COST);
    return chunk;
  }

  private cancel(reason: unknown): void {
    this.reading = undefined;
    if (!this.readEnd) this.host.send(this, STOP, describe(reason));
    while (this.unread.length > 0) this.shiftUnread();
    this.endReading({});
  }

  private async write(chunk: Uint8Array): Promise<void> {
    if (!ArrayBuffer.isView(chunk)) {
      const error = new ChanmeshError(
        'ERR_INVALID_ARGUMENT',
        'A stream takes only bytes. Encode text first.',
      );
      this.abort(error);
      throw error;
    }
    const bytes = new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.byteLength);
    for (let sent = 0; sent < bytes.length;) {
      if (this.writeEnd) throw this.writeEnd.error;
      if (this.credit > FRAME_COST && this.host.hasRoom(this)) {
        const size = Math.min(bytes.length - sent, this.credit - FRAME_COST, this.host.largestData);
        this.credit -= size + FRAME_COST;
        // A copy, so that the caller may reuse its chunk once the write resolves.
        this.host.send(this, DATA, bytes.slice(sent, (sent += size)));
      } else {
        await this.untilWoken();
      }
    }
  }

  /** The sink's `abort` is not called during a write, so a waiting write watches the signal. */
  private async untilWoken(): Promise<void> {
    const { signal } = this.writing!;
    const abort = (): void => this.abort(signal.reason);
    if (signal.aborted) return abort();
    signal.addEventListener('abort', abort);
    await new Promise<void>((resolve) => (this.resumeWrite = resolve));
    signal.removeEventListener('abort', abort);
  }

  private close(): void {
    if (this.writeEnd) throw this.writeEnd.error;
    this.host.send(this, END);
    this.endWriting({});
  }

  private abort(reason: unknown): void {
    this.host.send(this, RESET, describe(reason));
    // The writable is ending already, unless a limit did this; erroring it from inside its own abort is not safe.
    if (this.writing?.signal.aborted) this.writing = undefined;
    this.reset(reason ?? new ChanmeshError('ERR_CLOSED', 'The stream was aborted.'));
  }

  private reset(error: unknown): void {
    if (this.unread.length > 0) this.readEnd = { error };
    while (this.unread.length > 0) this.shiftUnread();
    this.endWriting({ error });
    this.endReading({ error });
  }

  private forgetIfOver(): void {
    if (this.writeEnd && this.readEnd && this.unread.length === 0) this.host.forget(this);
  }
}

function describe(reason: unknown): string {
  return reason === undefined ? '' : messageOf(reason).slice(0, LONGEST_REASON);
}
