import type { Connection, ConnectionEvents, ConnectionInfo } from '@chanmesh/link';
import { ChanmeshError } from '@chanmesh/router/base';
import type { Socket } from 'node:net';
import type { WebSocket } from 'ws';
import { hasRoom } from './streams.js';

/** A WebSocket message holds part of the byte stream, at most a packet, however large the user's message is. */
export const WEB_SOCKET_OPTIONS = { perMessageDeflate: false, maxPayload: 2 ** 20 } as const;

/** Unlike the standard API, this has the socket beneath: real back-pressure, and one system call per batch. */
export class WebSocketConnection implements Connection {
  private error: Error | undefined;

  /** `open` must be called in the same turn. */
  constructor(
    private readonly webSocket: WebSocket,
    private readonly socket: Socket,
    readonly info: ConnectionInfo,
  ) {}

  open(events: ConnectionEvents): void {
    const { webSocket } = this;
    const fail = (error: Error): void => {
      this.error ??= error;
      webSocket.terminate();
    };
    webSocket.on('message', (data: Buffer, isBinary) => {
      if (isBinary) events.data(data);
      else fail(new ChanmeshError('ERR_HANDSHAKE', 'The other end sent text, so it is not a chanmesh peer.'));
    });
    webSocket.on('error', fail).on('close', () => events.close(this.error));
    // Each ping is answered, and the answers to a peer that does not read would pile up.
    webSocket.on('ping', () => {
      if (webSocket.bufferedAmount > 4 * WEB_SOCKET_OPTIONS.maxPayload)
        fail(new Error('it pings but does not read'));
    });
    this.socket.on('drain', () => events.drain());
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
}
