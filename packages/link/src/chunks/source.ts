import { ChanmeshError } from '@chanmesh/router/base';
import type { ReadableStreamLike } from '../adapters/web-streams.js';

/** A Node Readable, a web ReadableStream or any iterable. Text counts as its UTF-8; chunks must not be reused. */
export type ChunkSource =
  | ReadableStreamLike<Uint8Array | string>
  | AsyncIterable<Uint8Array | string>
  | Iterable<Uint8Array | string>;

export interface OpenSource {
  next(): Promise<{ done?: boolean; value?: unknown }>;
  cancel(): void | Promise<void>;
}

interface NodeReadable {
  iterator(options: { destroyOnReturn: boolean }): AsyncIterator<unknown>;
  on(event: 'error', listener: () => void): unknown;
  destroy(): unknown;
}

const utf8Encoder = new TextEncoder();
const ignore = (): void => {};

export function openSource(source: ChunkSource): OpenSource {
  const shape = Object(source) as Partial<
    ReadableStreamLike & NodeReadable & AsyncIterable<unknown> & Iterable<unknown>
  >;
  if (shape.getReader) {
    const reader = shape.getReader();
    return { next: () => reader.read(), cancel: () => reader.cancel().catch(ignore) };
  }
  if (shape.iterator && shape.on && shape.destroy) {
    // An error before the first read must wait for it, rather than crash the process.
    shape.on('error', ignore);
    // The default iterator would destroy a socket at its end, though a reply may still be due.
    const iterator = shape.iterator({ destroyOnReturn: false });
    return { next: () => iterator.next(), cancel: () => void shape.destroy?.() };
  }
  const chunks = ArrayBuffer.isView(source) ? [source] : shape;
  const iterator = (chunks as typeof shape)[Symbol.asyncIterator]?.() ?? chunks[Symbol.iterator]?.();
  if (!iterator) {
    throw new ChanmeshError('ERR_INVALID_ARGUMENT', 'The source must be a readable stream or an iterable.');
  }
  return {
    next: async () => iterator.next(),
    // Not awaited: a generator that is busy cannot return until it next yields.
    cancel: () => void Promise.resolve(iterator.return?.()).catch(ignore),
  };
}

/** A plain Uint8Array over bytes, or over text as UTF-8. */
export function toBytes(chunk: unknown, what: string): Uint8Array {
  if (typeof chunk === 'string') return utf8Encoder.encode(chunk);
  if (ArrayBuffer.isView(chunk)) return new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.byteLength);
  throw new ChanmeshError(
    'ERR_INVALID_ARGUMENT',
    `${what} must be bytes or text, but is of type ${typeof chunk}.`,
  );
}
