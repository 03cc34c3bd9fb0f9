import { once } from 'node:events';
import { createServer } from 'node:http';
import { WebSocket, WebSocketServer } from 'ws';
import { codecFor } from './json.js';
import { listenOnLoopback } from './loopback.js';

const HIGH_WATER = 1024 * 1024;

function open(socket, { binary, receive }) {
  const { encode, decode } = codecFor(binary);
  socket.on('message', (data) => receive(decode(data)));
  return (value) =>
    socket.bufferedAmount < HIGH_WATER
      ? socket.send(encode(value))
      : new Promise((resolve) => socket.send(encode(value), resolve));
}

export async function host(options) {
  const server = createServer();
  let send;
  const joined = once(new WebSocketServer({ server }), 'connection').then(([socket]) => {
    send = open(socket, options);
  });
  return { url: await listenOnLoopback(server, 'ws'), send: (value) => send(value), ready: () => joined };
}

export async function join(options) {
  // A mask of zeros spares the pass over each frame, as chanmesh does on loopback.
  const generateMask = options.binary ? (mask) => mask.fill(0) : undefined;
  const socket = new WebSocket(options.url, { perMessageDeflate: false, generateMask });
  await once(socket, 'open');
  return { send: open(socket, options) };
}
