import type { Connection } from '../connection.js';
import { broken, HIGH_WATER, EventBuffer } from './event-buffer.js';

/** The part of a web ReadableStream that is used. */
export interface ReadableStreamLike<Chunk = Uint8Array> {
  /** Locks the stream to one reader. */
  getReader(): {
    read(): Promise<{ done: boolean; value?: Chunk }>;
    cancel(reason?: unknown): Promise<void>;
  };
}

/** The part of a web WritableStream that is used. */
export interface WritableStreamLike {
  /** Locks the stream to one writer. */
  getWriter(): {
    readonly closed: Promise<unknown>;
    write(chunk: Uint8Array): Promise<void>;
    close(): Promise<void>;
    abort(reason?: unknown): Promise<void>;
  };
}

const ignore = (): void => {};

/** A Connection over a pair of web streams of bytes. It locks both. */
export function fromWebStreams(streams: {
  readonly readable: ReadableStreamLike;
  readonly writable: WritableStreamLike;
}): Connection {
  const reader = streams.readable.getReader();
  const writer = streams.writable.getWriter();
  let ending = false;
  let reading = false;
  let peerEnded = false;
  let inFlight = 0;

  const incoming = new EventBuffer({
    release() {
      if (peerEnded) return end();
      reader.cancel().catch(ignore);
      writer.abort(new Error('the other end closed abruptly')).catch(ignore);
    },
  });

  function fail(cause: unknown): void {
    incoming.close(broken('stream', cause));
  }

  function end(): void {
    if (!ending) writer.close().catch(ignore);
    ending = true;
  }

  async function read(): Promise<void> {
    if (reading) return;
    reading = true;
    while (incoming.flowing && !incoming.closed) {
      const result = await reader.read().catch(fail);
      if (!result) break;
      const { done, value } = result;
      peerEnded = done;
      if (done) incoming.close();
      else if (!ArrayBuffer.isView(value)) fail('it gave a chunk that is not bytes');
      else incoming.push(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
    }
    reading = false;
  }

  writer.closed.catch(fail);

  return {
    info: { transport: 'stream' },
    get heldBytes() {
      return inFlight + incoming.heldBytes;
    },
    open(events) {
      incoming.open(events);
      void read();
    },
    write(chunk) {
      if (ending || incoming.closed) return false;
      const size = chunk.length;
      writer.write(chunk).then(() => {
        if ((inFlight -= size) < HIGH_WATER / 2) incoming.drained();
      }, fail);
      return incoming.hasRoom((inFlight += size) < HIGH_WATER);
    },
    end,
    destroy: () => incoming.abort(),
    pause: () => incoming.pause(),
    resume() {
      incoming.resume();
      void read();
    },
  };
}
