import type { Connection, ConnectionEvents, ConnectionInfo } from '@chanmesh/link';
import { ChanmeshError } from '@chanmesh/router/base';
import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import { hasRoom } from './streams.js';

export const WEB_SOCKET_OPTIONS = {
  perMessageDeflate: false,
  // A WebSocket message holds part of the byte stream, at most a packet, however large the user's message is.
  maxPayload: 2 ** 20,
  // Room for the largest message from a proxy that sends it on in fragments of 4 KiB.
  maxFragments: 256,
  maxBufferedChunks: 16_384,
  autoPong: false,
} as const;

const LONGEST_FRAME_HEADER = 14;
/** Roughly what `ws` needs to hold one read, beyond its bytes. */
const READ_OVERHEAD = 200;

/** Unlike the standard API, this has the socket beneath: real back-pressure, and one system call per batch. */
export class WebSocketConnection implements Connection {
  readonly framed = true;
  private error: Error | undefined;
  /** What `ws` holds of a message that is still arriving, which it does not tell: so many bytes, in so many reads. */
  private partial = 0;
  private reads = 0;
  /** The bytes of the messages that the present read has completed. */
  private completed = 0;

  /** `open` must be called in the same turn. */
  constructor(
    private readonly webSocket: WebSocket,
    private readonly socket: Duplex,
    readonly info: ConnectionInfo,
  ) {}

  get heldBytes(): number {
    return this.partial + this.reads * READ_OVERHEAD + this.socket.writableLength;
  }

  open(events: ConnectionEvents): void {
    const { webSocket, socket } = this;
    const fail = (error: Error): void => {
      this.error ??= error;
      webSocket.terminate();
    };
    webSocket.on('message', (data: Buffer, isBinary) => {
      this.completed += data.length + LONGEST_FRAME_HEADER;
      if (isBinary) events.data(data);
      else fail(new ChanmeshError('ERR_HANDSHAKE', 'The other end sent text, so it is not a chanmesh peer.'));
    });
    webSocket.on('error', fail).on('close', () => events.close(this.error));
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
    // This runs after `ws` has had the same bytes.
    socket.on('data', ({ length }: Buffer) => {
      this.countRead(length);
      if (this.partial > 0) events.progress?.();
    });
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

  private countRead(size: number): void {
    const left = this.partial + size - this.completed;
    this.partial = this.completed === 0 ? left : Math.max(0, Math.min(left, size));
    this.reads = this.completed === 0 ? this.reads + 1 : 0;
    this.completed = 0;
  }
}
