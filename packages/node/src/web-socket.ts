import type { ConnectionInfo } from '@chanmesh/link';
import { type DirectConnection, type DirectEvents, UNSENT, usePool } from '@chanmesh/link/extension';
import { ChanmeshError } from '@chanmesh/router/base';
import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import { isNodeSocket } from './node-socket.js';
import { hasRoom } from './streams.js';
import { isTuned } from './tuning/tuning.js';
import { takeOverReading } from './tuning/web-socket-reads.js';

/** A message holds part of the byte stream, at most a packet, however large the user's message is. */
const LARGEST_MESSAGE = 2 ** 20;
/** `ws` keeps each read until its message is whole, and a read takes about this much beyond its bytes. */
const READ_OVERHEAD = 256;
/** What a peer may send before it is accepted, frames and all: a few handshake messages. */
const MOST_FROM_STRANGER = 128 * 1024;

/** Up to this size, copying a chunk behind its header costs less than the two writes that `ws` would gather. */
const LARGEST_COPIED = 1024;

export const WEB_SOCKET_OPTIONS = {
  perMessageDeflate: false,
  autoPong: false,
  maxPayload: LARGEST_MESSAGE,
  // In tiny fragments or reads, an unfinished message takes far more memory than its bytes.
  maxFragments: 1024,
  maxBufferedChunks: 16_384,
} as const;

/** Unlike the standard API, this has the socket beneath: real back-pressure, and signs of life within a message. */
export class WebSocketConnection implements DirectConnection {
  readonly framed = true;
  private error: Error | undefined;
  /** What may still be read before the peer is accepted. */
  private allowance = MOST_FROM_STRANGER;
  /** What `ws` holds of a message that is not whole yet, near enough. */
  private gathered = 0;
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
    return this.socket.writableLength + this.gathered;
  }

  get [UNSENT](): number {
    return this.direct ? this.socket.writableLength : Infinity;
  }

  open(events: DirectEvents): void {
    const { webSocket, socket } = this;
    webSocket.on('error', (error) => this.fail(error)).on('close', () => events.close(this.error));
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
    if (isTuned()) takeOverReading(webSocket, socket, this.side === 'server', events, this);
    else this.readMessages(events);
  }

  accepted(): void {
    this.allowance = Infinity;
  }

  write(chunk: Uint8Array): boolean {
    const { webSocket, socket } = this;
    if (this.side === 'server' && chunk.length <= LARGEST_COPIED && webSocket.readyState === webSocket.OPEN)
      return socket.write(serverFrame(chunk)) || hasRoom(socket);
    webSocket.send(chunk);
    return hasRoom(socket);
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

  count(bytes: number): void {
    if ((this.allowance -= bytes) >= 0) return;
    this.fail(
      new ChanmeshError('ERR_LIMIT', 'The other end sent more than a handshake before it was accepted.'),
    );
  }

  fail(error: Error): void {
    this.error ??= error;
    this.webSocket.terminate();
  }

  private readMessages(events: DirectEvents): void {
    let whole = false;
    this.webSocket.on('message', (data: Buffer, isBinary) => {
      whole = true;
      if (this.error) return;
      if (isBinary) events.data(data);
      else
        this.fail(
          new ChanmeshError('ERR_HANDSHAKE', 'The other end sent text, so it is not a chanmesh peer.'),
        );
    });
    // This comes after the listener of `ws`.
    this.socket.on('data', ({ length }: Buffer) => {
      this.gathered = whole ? 0 : this.gathered + length + READ_OVERHEAD;
      if (!whole) events.progress?.();
      whole = false;
      this.count(length);
    });
  }
}

/** A whole binary message with no mask (RFC 6455, section 5.2), of up to 65,535 bytes. */
function serverFrame(payload: Uint8Array): Buffer {
  const { length } = payload;
  const headerSize = length < 126 ? 2 : 4;
  const frame = Buffer.allocUnsafe(headerSize + length);
  frame[0] = 0x82;
  frame[1] = Math.min(length, 126);
  if (headerSize === 4) frame.writeUInt16BE(length, 2);
  frame.set(payload, headerSize);
  return frame;
}
