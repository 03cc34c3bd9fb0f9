import type { Connection, ConnectionEvents, ConnectionInfo } from '@chanmesh/link';
import { type DirectConnection, type DirectEvents, UNSENT, usePool } from '@chanmesh/link/extension';
import { ChanmeshError } from '@chanmesh/router/base';
import type { ChildProcess } from 'node:child_process';
import { connect, type NetConnectOpts, Socket } from 'node:net';
import type { Duplex, Readable, Writable } from 'node:stream';
import { HAS_NODE_SOCKETS, isNodeSocket, sharedReadBuffer } from './node-socket.js';
import { socketInfo } from './socket-info.js';
import { expectGarbage } from './tuning/garbage.js';
import { shareReadsWhenBusy } from './tuning/socket-reads.js';
import { isTuned } from './tuning/tuning.js';

const BULKY_READ = 8 * 1024;

/** Two streams of bytes that together lead to one peer. */
export interface StreamPair {
  /** What the peer sends. */
  readonly readable: Readable;
  /** What goes to the peer. */
  readonly writable: Writable;
}

/** A Connection over a socket, any other Duplex of bytes, or a pair of streams. It closes them when it ends. */
export function fromDuplex(stream: Duplex | StreamPair, info?: ConnectionInfo): Connection {
  const { readable, writable } = isDuplex(stream) ? { readable: stream, writable: stream } : { ...stream };
  if (typeof readable?.pipe !== 'function' || typeof writable?.write !== 'function') {
    throw new ChanmeshError(
      'ERR_INVALID_ARGUMENT',
      'A Duplex is needed, or Node streams as { readable, writable }.',
    );
  }
  if (!(stream instanceof Socket))
    return new StreamConnection(readable, writable, info ?? { transport: 'stream' });
  return new StreamConnection(stream.setNoDelay(true), stream, info ?? socketInfo(stream));
}

/** Like `fromDuplex`, for a connection that goes straight to a link, and never to a user's code. */
export function directlyOver(stream: Duplex | StreamPair): Connection {
  return isNodeSocket(stream) ? new SocketConnection(stream) : fromDuplex(stream);
}

/** Dials a plain socket, which reads into the shared buffer. Once that has connected, `connection` is for a link. */
export function dialDirectly(place: NetConnectOpts): { socket: Socket; connection(): Connection } {
  if (!HAS_NODE_SOCKETS) {
    const socket = connect(place);
    return { socket, connection: () => fromDuplex(socket) };
  }
  let connection: SocketConnection;
  const callback = (size: number, buffer: Uint8Array): boolean => {
    if (size >= BULKY_READ && isTuned()) expectGarbage(size);
    connection.lend(buffer, size);
    return true;
  };
  // It reads nothing until the connection is opened.
  const socket = connect({ ...place, onread: { buffer: sharedReadBuffer(), callback } }).pause();
  return { socket, connection: () => (connection = new SocketConnection(socket)) };
}

/** A Connection over a child's stdin and stdout. The child calls `fromStdio`. */
export function fromChildProcess({ stdin, stdout }: ChildProcess): Connection {
  if (stdin && stdout) return new StreamConnection(stdout, stdin, { transport: 'stdio' });
  throw new ChanmeshError(
    'ERR_INVALID_ARGUMENT',
    "The child's stdin and stdout must be pipes. Start it with stdio: ['pipe', 'pipe', 'inherit'].",
  );
}

/** A Connection over this process's stdin and stdout. Nothing else may write to stdout: log to stderr. */
export function fromStdio(): Connection {
  return new StreamConnection(process.stdin, process.stdout, { transport: 'stdio' });
}

export function isDuplex(value: unknown): value is Duplex {
  const { pipe, write } = (value ?? {}) as { pipe?: unknown; write?: unknown };
  return typeof pipe === 'function' && typeof write === 'function';
}

/** Unlike the result of `write`, this sees that a write has gone straight through. If false, `drain` will come. */
export function hasRoom(stream: Writable): boolean {
  return !stream.writableNeedDrain || stream.writableLength === 0;
}

class StreamConnection implements Connection {
  protected events: DirectEvents | undefined;
  protected closed: { error: Error | undefined } | undefined;
  private ending = false;

  constructor(
    private readonly readable: Readable,
    private readonly writable: Writable,
    readonly info: ConnectionInfo,
  ) {
    const close = (error?: Error): void => this.close(error);
    const closeAfterWriting = (): void => {
      if (!this.ending || writable.writableFinished || writable.destroyed) close();
      else writable.once('finish', close).once('close', () => close());
    };
    readable.on('error', close).on('end', closeAfterWriting).on('close', closeAfterWriting);
    writable.on('drain', () => this.closed ?? this.events?.drain());
    if (!Object.is(readable, writable)) writable.on('error', close);
    if (readable.destroyed || readable.readableEnded) close(readable.errored ?? undefined);
  }

  get heldBytes(): number {
    return this.readable.readableLength + this.writable.writableLength;
  }

  open(events: ConnectionEvents): void {
    this.events = events;
    const { closed } = this;
    if (closed) return process.nextTick(() => events.close(closed.error));
    this.readable.on('data', (chunk: Uint8Array) => {
      if (this.closed) return;
      if (ArrayBuffer.isView(chunk)) return events.data(chunk);
      this.close(
        new ChanmeshError('ERR_INVALID_ARGUMENT', 'The stream must give bytes. Do not set an encoding.'),
      );
    });
    this.readable.resume();
  }

  write(chunk: Uint8Array): boolean {
    if (this.ending || this.closed) return false;
    return this.writable.write(chunk) || hasRoom(this.writable);
  }

  writev(chunks: readonly Uint8Array[]): boolean {
    if (this.ending || this.closed) return false;
    const { writable } = this;
    writable.cork();
    for (const chunk of chunks) writable.write(chunk);
    writable.uncork();
    return hasRoom(writable);
  }

  end(): void {
    if (this.ending || this.closed) return;
    this.ending = true;
    this.writable.end();
  }

  destroy(): void {
    this.close();
  }

  pause(): void {
    this.readable.pause();
  }

  resume(): void {
    if (this.events) this.readable.resume();
  }

  private close(error?: Error): void {
    if (this.closed) return;
    this.closed = { error };
    this.readable.destroy();
    // A process's stdout ignores `destroy`, and a stream in memory does not pass it on to its reader.
    if (!Object.is(this.readable, this.writable) && !this.writable.destroyed) this.writable.end();
    const { events } = this;
    setImmediate(() => this.writable.destroy());
    if (events) process.nextTick(() => events.close(error));
  }
}

class SocketConnection extends StreamConnection implements DirectConnection {
  constructor(private readonly socket: Socket) {
    super(socket.setNoDelay(true), socket, socketInfo(socket));
    usePool();
  }

  get [UNSENT](): number {
    return this.socket.writableLength;
  }

  override open(events: DirectEvents): void {
    super.open(events);
    if (isTuned()) shareReadsWhenBusy(this.socket, (buffer, size) => this.lend(buffer, size));
  }

  /** The socket has read `size` bytes into a buffer that it will use again. */
  lend(buffer: Uint8Array, size: number): void {
    const { events } = this;
    if (this.closed) return;
    if (events!.borrowed) events!.borrowed(buffer, size);
    else events!.data(buffer.slice(0, size));
  }
}
