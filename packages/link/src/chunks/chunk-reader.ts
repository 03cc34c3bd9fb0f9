import { ChanmeshError, checkCount, unwatchAbort, watchAbort } from '@chanmesh/router/base';
import { type ChunkSource, type OpenSource, openSource, toBytes } from './source.js';

/** The options of a `ChunkReader`. */
export interface ChunkReaderOptions {
  /** The most bytes in one line, delimited piece or exact read. Default 16 MiB. */
  readonly maxSize?: number;
}

/** The last argument of each read. */
export interface ReadOptions {
  /** Rejects the read with its reason. No bytes are lost, and the reader stays open. */
  readonly signal?: AbortSignal;
}

const LINE_FEED = Uint8Array.of(10);
const CARRIAGE_RETURN = 13;
const utf8Decoder = new TextDecoder('utf-8', { ignoreBOM: true });

/**
 * Reads a Node stream, a web stream or an iterable by chunk, line, delimiter or size, in any mix.
 * Reads are served in the order they were made. Each gives `undefined` at the end, and rejects with the source's error.
 */
export class ChunkReader implements AsyncIterable<Uint8Array>, AsyncDisposable {
  private readonly source: OpenSource;
  private readonly maxSize: number;
  /** The unread bytes lie from `start` to `end`. What lies before was handed out, and is never overwritten. */
  private buffer: Uint8Array = new Uint8Array(0);
  private start = 0;
  private end = 0;
  private ended = false;
  private failure: { readonly error: unknown } | undefined;
  private lastRead: Promise<unknown> = Promise.resolve();
  /** Whether the source's next chunk is awaited. That outlasts a read that is aborted. */
  private pulling = false;
  /** Of the read whose turn it is. */
  private signal: AbortSignal | undefined;
  private interrupt: (() => void) | undefined;
  private atStart = true;

  /** Takes `source` over: nothing else may read from it. */
  constructor(source: ChunkSource, { maxSize = 16 * 1024 * 1024 }: ChunkReaderOptions = {}) {
    this.maxSize = checkCount('maxSize', maxSize, 1);
    this.source = openSource(source);
  }

  /** The bytes at hand, or else the next chunk. */
  read(options?: ReadOptions): Promise<Uint8Array | undefined> {
    return this.inTurn(options, async () =>
      this.unread > 0 || (await this.fill()) ? this.take(this.unread) : undefined,
    );
  }

  /** Exactly `size` bytes. If the source ends within them it rejects with `ERR_CLOSED`, and they stay unread. */
  readExactly(size: number, options?: ReadOptions): Promise<Uint8Array | undefined> {
    return this.inTurn(options, async () => {
      if (checkCount('size', size) > this.maxSize) throw this.tooLarge();
      while (this.unread < size) {
        if (await this.fill()) continue;
        if (this.unread === 0) return undefined;
        throw new ChanmeshError('ERR_CLOSED', `The source ended after ${this.unread} of ${size} bytes.`);
      }
      return this.take(size);
    });
  }

  /** The bytes before the next `delimiter`, which is dropped. The last piece needs none. */
  readUntil(delimiter: Uint8Array | string, options?: ReadOptions): Promise<Uint8Array | undefined> {
    return this.inTurn(options, async () => {
      const bytes = toBytes(delimiter, 'delimiter');
      if (bytes.length === 0) throw new ChanmeshError('ERR_INVALID_ARGUMENT', 'delimiter must not be empty.');
      const length = await this.find(bytes, this.maxSize);
      return length === undefined ? undefined : this.take(length, bytes.length);
    });
  }

  /** The next line of UTF-8, without its LF or CRLF. A byte order mark at the very start is dropped. */
  readLine(options?: ReadOptions): Promise<string | undefined> {
    return this.inTurn(options, async () => {
      const { atStart } = this;
      const length = await this.find(LINE_FEED, this.maxSize + 1);
      if (length === undefined) return undefined;
      const isCrlf =
        length > 0 && length < this.unread && this.buffer[this.start + length - 1] === CARRIAGE_RETURN;
      if (!isCrlf && length > this.maxSize) throw this.tooLarge();
      const line = utf8Decoder.decode(isCrlf ? this.take(length - 1, 2) : this.take(length, 1));
      return atStart && line.startsWith('\ufeff') ? line.slice(1) : line;
    });
  }

  /** Each line. Leaving the loop early, also by its signal, closes the reader. */
  lines(options?: ReadOptions): AsyncGenerator<string, void, undefined> {
    return this.repeat(() => this.readLine(options));
  }

  /** Each chunk. Leaving the loop early closes the reader. */
  [Symbol.asyncIterator](): AsyncGenerator<Uint8Array, void, undefined> {
    return this.repeat(() => this.read());
  }

  /** Cancels the source, which for a Node socket closes both directions. Waiting reads reject with `ERR_CLOSED`. */
  async close(): Promise<void> {
    this.failure = { error: new ChanmeshError('ERR_CLOSED', 'The reader is closed.') };
    this.take(this.unread);
    this.interrupt?.();
    await this.source.cancel();
  }

  /** The same as `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  private get unread(): number {
    return this.end - this.start;
  }

  private inTurn<T>(options: ReadOptions | undefined, read: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const signal = signalIn(options);
      let begun = false;
      // A read that has begun may have its bytes already, so it alone can say how it ends.
      const watcher = { aborted: (reason: unknown): void => (begun ? this.interrupt?.() : reject(reason)) };
      if (signal) watchAbort(signal, watcher);
      this.lastRead = this.lastRead.then(async () => {
        begun = true;
        this.signal = signal;
        if (!signal?.aborted) await read().then(resolve, reject);
        if (signal) unwatchAbort(signal, watcher);
      });
    });
  }

  private async *repeat<T>(read: () => Promise<T | undefined>): AsyncGenerator<T, void, undefined> {
    let finished = false;
    try {
      for (let item = await read(); item !== undefined; item = await read()) yield item;
      finished = true;
    } finally {
      if (!finished) await this.close();
    }
  }

  /** How many bytes come before `delimiter` or the end; `undefined` if nothing is left. */
  private async find(delimiter: Uint8Array, most: number): Promise<number | undefined> {
    let length = 0;
    do {
      const { buffer, start, end } = this;
      for (; start + length + delimiter.length <= end; length++) {
        if (length > most) throw this.tooLarge();
        let matched = 0;
        while (matched < delimiter.length && buffer[start + length + matched] === delimiter[matched])
          matched++;
        if (matched === delimiter.length) return length;
      }
      if (length > most) throw this.tooLarge();
    } while (await this.fill());
    if (this.unread > most) throw this.tooLarge();
    return this.unread || undefined;
  }

  private take(size: number, dropped = 0): Uint8Array {
    const bytes = this.buffer.subarray(this.start, this.start + size);
    this.start = Math.min(this.start + size + dropped, this.end);
    this.atStart = false;
    return bytes;
  }

  /** Adds at least one byte, or returns `false` at the end. */
  private async fill(): Promise<boolean> {
    const before = this.unread;
    while (!this.failure && !this.ended) {
      this.signal?.throwIfAborted();
      await new Promise<void>((resolve) => {
        this.interrupt = resolve;
        if (!this.pulling) void this.pull();
      });
      if (this.unread > before && !this.failure) return true;
    }
    if (this.failure) throw this.failure.error;
    return false;
  }

  private async pull(): Promise<void> {
    this.pulling = true;
    try {
      const { done, value } = await this.source.next();
      if (done) this.ended = true;
      else if (!this.failure) this.append(toBytes(value, 'A chunk'));
    } catch (error) {
      this.failure ??= { error };
    }
    this.pulling = false;
    this.interrupt?.();
  }

  private append(chunk: Uint8Array): void {
    const { unread } = this;
    if (unread === 0) {
      [this.buffer, this.start, this.end] = [chunk, 0, chunk.length];
      return;
    }
    if (this.end + chunk.length > this.buffer.length) {
      const larger = new Uint8Array(unread * 2 + chunk.length);
      larger.set(this.buffer.subarray(this.start, this.end));
      [this.buffer, this.start, this.end] = [larger, 0, unread];
    }
    this.buffer.set(chunk, this.end);
    this.end += chunk.length;
  }

  private tooLarge(): ChanmeshError {
    return new ChanmeshError(
      'ERR_TOO_LARGE',
      `The piece to read is longer than ${this.maxSize} bytes. Raise maxSize, or read it in chunks.`,
    );
  }
}

/** Lenient with other arguments, since a read may be given as a callback. */
function signalIn(options: ReadOptions | undefined): AbortSignal | undefined {
  const signal = options?.signal;
  if (
    options instanceof AbortSignal ||
    (signal !== undefined && typeof signal?.throwIfAborted !== 'function')
  )
    throw new ChanmeshError('ERR_INVALID_ARGUMENT', 'A read takes { signal }, with an AbortSignal.');
  signal?.throwIfAborted();
  return signal;
}
