// Node makes a new buffer for each read, and collecting those costs more than the reads do.
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { sharedReadBuffer } from '../node-socket.js';
import { expectGarbage } from './garbage.js';

/** What Node reads at a time. A socket that fills this has more waiting. */
const FULL_READ = 64 * 1024;

interface Internals {
  readonly _handle?: { useUserBuffer?(buffer: Uint8Array): void } | null;
  [field: symbol]: unknown;
}

/**
 * Once a socket is busy, has it read into one buffer that all sockets share. Each read then goes to `borrowed`, in
 * place of a `data` event, and is overwritten by the next. Add the caller's listener for `data` first.
 */
export function shareReadsWhenBusy(
  socket: Socket,
  borrowed: (buffer: Uint8Array, size: number) => void,
): void {
  if (socket instanceof TLSSocket) return;
  const watch = ({ length }: Uint8Array): void => {
    if (length < FULL_READ || socket.readableLength > 0) return;
    socket.off('data', watch);
    // Any other listener would hear nothing more.
    if (socket.listenerCount('data') > 1) return;
    const buffer = sharedReadBuffer();
    setOnread(socket, buffer, (size) => {
      expectGarbage(size);
      borrowed(buffer, size);
    });
  };
  socket.on('data', watch);
}

/**
 * Does what the `onread` option of `net.connect` does, which Node does not offer for an accepted or upgraded socket.
 * These are Node's private fields. Unless all are as expected, the socket is left to read as before.
 */
function setOnread(socket: Socket, buffer: Uint8Array, callback: (size: number) => void): void {
  const internals = socket as unknown as Internals;
  const unset = Object.getOwnPropertySymbols(socket).filter((field) => internals[field] === null);
  const [bufferField, callbackField, generatorField] = ['kBuffer', 'kBufferCb', 'kBufferGen'].map((name) =>
    unset.find(({ description }) => description === name),
  );
  if (!bufferField || !callbackField || !generatorField || !internals._handle?.useUserBuffer) return;
  internals._handle.useUserBuffer(buffer);
  internals[bufferField] = buffer;
  internals[callbackField] = callback;
}
