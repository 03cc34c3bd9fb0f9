import { createServer } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Server } from 'socket.io';
import { io as connect } from 'socket.io-client';
import { listenOnLoopback } from './loopback.js';

const TRANSPORT = { transports: ['websocket'] };

async function startServer(onSocket) {
  const server = createServer();
  const io = new Server(server, TRANSPORT).on('connection', onSocket);
  return { io, url: await listenOnLoopback(server, 'http') };
}

function startClient(url) {
  const socket = connect(url, { ...TRANSPORT, forceNew: true, reconnection: false });
  return new Promise((resolve, reject) =>
    socket.on('connect', () => resolve(socket)).on('connect_error', reject),
  );
}

/** Socket.IO cannot push back. It writes what has gathered once the event loop turns, so let it turn. */
function senderOn(target, binary) {
  const burst = binary ? 16 : 256;
  let sent = 0;
  return (value) => {
    target.emit('m', value);
    return ++sent % burst === 0 ? nextTurn() : undefined;
  };
}

export async function host({ binary, receive }) {
  const { io, url } = await startServer((socket) => socket.on('m', receive));
  return { url, send: senderOn(io, binary) };
}

export async function join({ url, binary, receive }) {
  return { send: senderOn((await startClient(url)).on('m', receive), binary) };
}

export async function serveCalls({ handler }) {
  const { url } = await startServer((socket) => socket.on('echo', (value, reply) => reply(handler(value))));
  return url;
}

export async function connectCaller({ url }) {
  const socket = await startClient(url);
  return (value) => socket.emitWithAck('echo', value);
}
