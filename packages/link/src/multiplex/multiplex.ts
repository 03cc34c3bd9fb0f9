import { type ChanmeshError, checkCount, checkKeys } from '@chanmesh/router/base';
import type { Connection } from '../connection.js';
import { openLink } from '../session/open-link.js';
import { LINK_OPTION_KEYS, type LinkOptions } from '../session/settings.js';
import type { ByteStream } from './mux-stream.js';
import { type StreamLimits, StreamTable } from './stream-table.js';

/** The options of `multiplex`. */
export interface MultiplexOptions extends LinkOptions, Partial<StreamLimits> {
  /** Aborts the handshake. */
  readonly signal?: AbortSignal;
}

/** Many byte streams on one connection. Iterating accepts the peer's streams until it closes. */
export interface Multiplexer extends AsyncIterable<ByteStream>, AsyncDisposable {
  /** Starts a stream, which can be written to at once. */
  open(): ByteStream;
  /** The peer's next stream; `undefined` after a close. Rejects if the link failed. */
  accept(): Promise<ByteStream | undefined>;
  /** Moves the streams to a new connection. Both ends call it. */
  attach(connection: Connection): Promise<void>;
  /** Delivers the writes that have resolved, then closes both ends. Unfinished streams fail with `ERR_CLOSED`. */
  close(): Promise<void>;
  /** Resolves at the end: with the error, if the link failed. */
  readonly closed: Promise<ChanmeshError | undefined>;
}

const OPTION_KEYS = [...LINK_OPTION_KEYS, 'signal', 'maxStreams', 'maxUnaccepted', 'maxUnread'];

/** Resolves once the other end of the connection has called `multiplex` too. */
export async function multiplex(
  connection: Connection,
  options: MultiplexOptions = {},
): Promise<Multiplexer> {
  checkKeys('the options of multiplex', options, OPTION_KEYS);
  const { maxStreams = 65_536, maxUnaccepted = 16_384, maxUnread = 256 * 2 ** 20, ...linkOptions } = options;
  const streamLimits = {
    maxStreams: checkCount('maxStreams', maxStreams, 1),
    maxUnaccepted: checkCount('maxUnaccepted', maxUnaccepted, 1),
    maxUnread: checkCount('maxUnread', maxUnread, 1),
  };
  const opened = await openLink(connection, { ...linkOptions, codec: 'multiplex' });
  const table = new StreamTable(opened.link, streamLimits, opened.limits.messageSize);
  return {
    open: () => table.open(),
    accept: () => table.accept(),
    attach: (next) => opened.attach(next),
    close: () => table.close(),
    closed: table.closed,
    async *[Symbol.asyncIterator]() {
      for (let stream = await table.accept(); stream; stream = await table.accept()) yield stream;
    },
    [Symbol.asyncDispose]: () => table.close(),
  };
}
