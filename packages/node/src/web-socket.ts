import type { ConnectionInfo } from '@chanmesh/link';
import { type DirectConnection, type DirectEvents, UNSENT, usePool } from '@chanmesh/link/extension';
import { ChanmeshError } from '@chanmesh/router/base';
import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import { FrameReader } from './frame-reader.js';
import { isNodeSocket, shareReadsWhenBusy } from './socket-reads.js';
import { hasRoom } from './streams.js';

export const WEB_SOCKET_OPTIONS = { perMessageDeflate: false, autoPong: false } as const;

/** What a peer may send before it is accepted, frames and all: a few handshake messages. */
const MOST_FROM_STRANGER = 128 * 1024;

/**
 * Unlike the standard API, this has the socket beneath: real back-pressure, and one system call per batch.
 * `ws` does the upgrade, the writing and the control frames. Binary frames are read here, without being gathered.
 */
export class WebSocketConnection implements DirectConnection {
  readonly framed = true;
  private error: Error | undefined;
  /** What may still be read before the peer is accepted. */
  private allowance = MOST_FROM_STRANGER;
  private readonly direct: boolean;

  /** Make it as the WebSocket opens, and call `open` in the same turn. */
  constructor(
    private readonly webSocket: WebSocket,
    private readonly socket: Duplex,
    private readonly side: 'client' | 'server',
    readonly info: ConnectionInfo,
  ) {
    this.direct = isNodeSocket(socket);
    if (this.direct) usePool();
  }

  get heldBytes(): number {
    return this.socket.writableLength;
  }

  get [UNSENT](): number {
    return this.direct ? this.socket.writableLength : Infinity;
  }

  open(events: DirectEvents): void {
    const { webSocket, socket } = this;
    webSocket.on('close', () => events.close(this.error));
    // Answers to a peer that does not read would pile up, and only the latest ping needs one.
    let unanswered: Buffer | undefined;
    const pong = (): void => {
      if (!unanswered || !hasRoom(socket)) return;
      webSocket.pong(unanswered);
      unanswered = undefined;
    };
    webSocket.on('ping', (data) => {
      unanswered = data;
      pong();
    });
    socket.on('drain', () => {
      pong();
      events.drain();
    });
    this.takeOverReading(events);
  }

  accepted(): void {
    this.allowance = Infinity;
  }

  write(chunk: Uint8Array): boolean {
    this.webSocket.send(chunk);
    return hasRoom(this.socket);
  }

  writev(chunks: readonly Uint8Array[]): boolean {
    this.socket.cork();
    for (const chunk of chunks) this.webSocket.send(chunk);
    this.socket.uncork();
    return hasRoom(this.socket);
  }

  end(): void {
    this.webSocket.close(1000);
  }

  destroy(): void {
    this.webSocket.terminate();
  }

  private takeOverReading(events: DirectEvents): void {
    const { webSocket, socket } = this;
    // `ws` has just added it.
    const toLibrary = socket.listeners('data').at(-1) as (chunk: Buffer) => void;
    const reader = new FrameReader(
      {
        payload: (bytes, borrowed) => (borrowed ? events.borrowed!(bytes) : events.data(bytes)),
        control: (frame) => toLibrary.call(socket, frame),
      },
      this.side === 'server',
    );
    const fail = (error: Error): void => {
      this.error ??= error;
      reader.stop();
      webSocket.terminate();
    };
    const read = (chunk: Uint8Array, borrowed = false): void => {
      try {
        reader.push(chunk, borrowed);
      } catch (error) {
        return fail(error as Error);
      }
      if ((this.allowance -= chunk.length) >= 0) return;
      fail(
        new ChanmeshError('ERR_LIMIT', 'The other end sent more than a handshake before it was accepted.'),
      );
    };
    webSocket.on('error', fail).once('close', () => reader.stop());
    socket.on('data', read).off('data', toLibrary);
    if (events.borrowed && isNodeSocket(socket)) shareReadsWhenBusy(socket, (chunk) => read(chunk, true));
  }
}
