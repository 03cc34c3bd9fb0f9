import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { hasRoom } from '../streams.js';

/**
 * A stream to upgrade in place of a socket that other handlers have seen too. `ws` marks what it upgrades, and throws
 * on meeting that mark again, which in a handler that comes late would end the process.
 * `onShared` is called at the end, if somebody else wrote to the socket.
 */
export function standInFor(socket: Socket, onShared: () => void): Duplex {
  let written = socket.bytesWritten;
  const standIn = new Duplex({
    read: () => void socket.resume(),
    writev(chunks: { chunk: Buffer }[], done) {
      socket.cork();
      for (const { chunk } of chunks) {
        socket.write(chunk);
        written += chunk.length;
      }
      socket.uncork();
      if (hasRoom(socket)) done();
      else socket.once('drain', done);
    },
    final: (done) => void socket.end(() => done()),
    destroy(error, done) {
      if (socket.bytesWritten > written) onShared();
      socket.destroy();
      done(error);
    },
  });
  socket.setTimeout(0).setNoDelay(true);
  socket.on('data', (chunk) => standIn.push(chunk) || socket.pause());
  socket.on('end', () => standIn.push(null));
  socket.on('error', () => standIn.destroy()).on('close', () => standIn.destroy());
  return standIn;
}
