import type { DirectEvents } from '@chanmesh/link/extension';
import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import { isNodeSocket } from '../node-socket.js';
import { FrameReader } from './frame-reader.js';
import { shareReadsWhenBusy } from './socket-reads.js';

/** What is told of the reading of a WebSocket, besides its bytes. */
export interface ReadWatcher {
  count(bytes: number): void;
  fail(error: Error): void;
}

/**
 * Reads binary frames in the place of `ws`, which would gather each message in a new buffer. It still gets the control
 * frames. Call this as the WebSocket opens.
 */
export function takeOverReading(
  webSocket: WebSocket,
  socket: Duplex,
  fromClient: boolean,
  events: DirectEvents,
  watcher: ReadWatcher,
): void {
  // `ws` has just added it.
  const toLibrary = socket.listeners('data').at(-1) as (chunk: Buffer) => void;
  const reader = new FrameReader(
    {
      payload: (bytes, borrowed) => (borrowed ? events.borrowed!(bytes, bytes.length) : events.data(bytes)),
      control: (frame) => toLibrary.call(socket, frame),
    },
    fromClient,
  );
  const read = (chunk: Uint8Array, borrowed = false): void => {
    try {
      reader.push(chunk, borrowed);
    } catch (error) {
      reader.stop();
      return watcher.fail(error as Error);
    }
    watcher.count(chunk.length);
  };
  webSocket.on('error', () => reader.stop()).once('close', () => reader.stop());
  socket.on('data', read).off('data', toLibrary);
  if (events.borrowed && isNodeSocket(socket))
    shareReadsWhenBusy(socket, (buffer, size) => read(buffer.subarray(0, size), true));
}
