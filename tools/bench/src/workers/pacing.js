// Keeps a publisher from running far ahead of its subscriber. Most contenders have no back-pressure from end
// to end, so all get this one, on a socket of its own: the subscriber writes a byte for each burst received.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { listenOnLoopback, placeOf } from '../peers/loopback.js';

export const BURST = 1024;

/** The subscriber's end. It calls `confirm` after each burst. */
export async function listenForPublisher() {
  let publisher;
  const server = createServer({ noDelay: true }, (socket) => (publisher = socket).write('.'));
  return { url: await listenOnLoopback(server, 'tcp'), confirm: () => publisher.write('.') };
}

/** The publisher's end. Gives a function to await after each burst, which keeps it within `bursts`. */
export async function paceBy(url, bursts) {
  const socket = connect(placeOf(url));
  await once(socket, 'data');
  let unconfirmed = 0;
  socket.on('data', (bytes) => (unconfirmed -= bytes.length));
  return async () => {
    unconfirmed++;
    await nextTurn();
    while (unconfirmed >= bursts) await once(socket, 'data');
  };
}
