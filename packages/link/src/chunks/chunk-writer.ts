import { ChanmeshError } from '@chanmesh/router/base';
import type { WritableStreamLike } from '../adapters/web-streams.js';
import { toBytes } from './source.js';

/** The part of a Node Writable that is used. */
export interface NodeWritableLike {
  /** Whether it has ended and flushed all that was written. */
  readonly writableFinished?: boolean;
  /** Calls back once the chunk has been dealt with. */
  write(chunk: Uint8Array, callback: (error?: Error | null) => void): boolean;
  /** Flushes, ends the stream, and calls back. */
  end(callback: (error?: Error | null) => void): unknown;
  /** Ends the stream at once. */
  destroy(error?: Error): unknown;
  /** Tells of a failure, and of the end. */
  on(event: 'error' | 'close', listener: (error?: Error) => void): unknown;
}

type Sink = Pick<ReturnType<WritableStreamLike['getWriter']>, 'write' | 'close' | 'abort'>;

/** Writes bytes and text to a Node or web stream. Every call rejects with the stream's error once it has one. */
export class ChunkWriter implements AsyncDisposable {
  private readonly sink: Sink;
  private closing: Promise<void> | undefined;
  private failure: { readonly error: unknown } | undefined;

  /** Takes `target` over, and locks it if it is a web stream. */
  constructor(target: WritableStreamLike | NodeWritableLike) {
    const shape = Object(target) as Partial<WritableStreamLike & NodeWritableLike>;
    if (shape.getWriter) this.sink = shape.getWriter();
    else if (shape.write && shape.on) this.sink = nodeSink(target as NodeWritableLike);
    else throw new ChanmeshError('ERR_INVALID_ARGUMENT', 'The target must be a writable stream.');
  }

  /** Resolves once the stream has dealt with the chunk. Calls not awaited keep their order. */
  async write(chunk: Uint8Array | string): Promise<void> {
    if (this.closing) throw new ChanmeshError('ERR_CLOSED', 'The writer is closed.');
    await this.watch(this.sink.write(toBytes(chunk, 'A chunk')));
  }

  /** Flushes all that was written, then ends the stream. A socket can still be read. */
  close(): Promise<void> {
    return (this.closing ??= this.watch(this.sink.close()));
  }

  /** Ends the stream at once, dropping what it has not written. */
  abort(reason: unknown = new ChanmeshError('ERR_CLOSED', 'The writer was aborted.')): Promise<void> {
    const aborted = this.sink.abort(reason);
    this.closing ??= aborted;
    return aborted;
  }

  /** The same as `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Reports the first error, since later ones only say that the stream is closed. */
  private async watch(step: Promise<void>): Promise<void> {
    try {
      await step;
    } catch (error) {
      throw (this.failure ??= { error }).error;
    }
  }
}

function nodeSink(stream: NodeWritableLike): Sink {
  /** A destroyed stream may never call back. */
  const waiting = new Set<(error?: Error) => void>();
  let failure: Error | undefined;

  function fail(error?: Error): void {
    failure ??= error;
    for (const settle of waiting) settle(failure ?? closedEarly());
  }

  function call(start: (callback: (error?: Error | null) => void) => void): Promise<void> {
    return new Promise((resolve, reject) => {
      const settle = (error?: Error | null): void => {
        waiting.delete(settle);
        if (error) reject(failure ?? error);
        else resolve();
      };
      if (failure) return reject(failure);
      waiting.add(settle);
      start(settle);
    });
  }

  stream.on('error', fail);
  stream.on('close', () => fail());
  return {
    write: (chunk) => call((callback) => stream.write(chunk, callback)),
    // A socket finishes by itself when its peer does, which loses nothing.
    close: () => call((callback) => (stream.writableFinished ? callback() : stream.end(callback))),
    abort(reason) {
      stream.destroy(reason as Error);
      return Promise.resolve();
    },
  };
}

function closedEarly(): ChanmeshError {
  return new ChanmeshError('ERR_CLOSED', 'The stream closed before everything was written.');
}
