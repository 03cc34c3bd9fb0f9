import type { Connection } from '../connection.js';
import { broken, HIGH_WATER, Inbox } from './inbox.js';

/** The part of a web ReadableStream that is used. */
export interface ReadableStreamLike<Chunk = Uint8Array> {
  getReader(): {
    read(): Promise<{ done: boolean; value?: Chunk }>;
    cancel(reason?: unknown): Promise<void>;
  };
}

/** The part of a web WritableStream that is used. */
export interface WritableStreamLike {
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

  const inbox = new Inbox({
    release() {
      if (peerEnded) return end();
      reader.cancel().catch(ignore);
      writer.abort(new Error('the other end closed abruptly')).catch(ignore);
    },
  });

  function fail(cause: unknown): void {
    inbox.close(broken('stream', cause));
  }

  function end(): void {
    if (!ending) writer.close().catch(ignore);
    ending = true;
  }

  async function read(): Promise<void> {
    if (reading) return;
    reading = true;
    while (inbox.flowing && !inbox.closed) {
      const result = await reader.read().catch(fail);
      if (!result) break;
      const { done, value } = result;
      peerEnded = done;
      if (done) inbox.close();
      else if (!ArrayBuffer.isView(value)) fail('it gave a chunk that is not bytes');
      else inbox.push(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
    }
    reading = false;
  }

  writer.closed.catch(fail);

  return {
    info: { transport: 'stream' },
    open(events) {
      inbox.open(events);
      void read();
    },
    write(chunk) {
      if (ending || inbox.closed) return false;
      const size = chunk.length;
      writer.write(chunk).then(() => {
        if ((inFlight -= size) < HIGH_WATER / 2) inbox.drained();
      }, fail);
      return inbox.hasRoom((inFlight += size) < HIGH_WATER);
    },
    end,
    destroy: () => inbox.abort(),
    pause: () => inbox.pause(),
    resume() {
      inbox.resume();
      void read();
    },
  };
}
