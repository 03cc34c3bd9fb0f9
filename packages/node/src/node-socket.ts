import { Socket } from 'node:net';

/** Bun and Deno have look-alikes of Node's sockets, which hold and read bytes in other ways. */
export const HAS_NODE_SOCKETS = !process.versions.bun && !process.versions.deno;

const READ_BUFFER_SIZE = 256 * 1024;
let readBuffer: Uint8Array | undefined;

export function isNodeSocket(stream: unknown): stream is Socket {
  return stream instanceof Socket && HAS_NODE_SOCKETS;
}

/** What sockets read into that do not take a new buffer for each read. Each read overwrites the last. */
export function sharedReadBuffer(): Uint8Array {
  return (readBuffer ??= new Uint8Array(READ_BUFFER_SIZE));
}
