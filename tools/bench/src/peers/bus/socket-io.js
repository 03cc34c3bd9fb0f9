// Each end imports only its own half of the library, so that the hub's memory is the server's alone.
import { createServer } from 'node:http';
import { listenOnLoopback } from '../loopback.js';
import { roomOf } from './rooms.js';

const TRANSPORT = { transports: ['websocket'] };

export async function startHub({ echo }) {
  const { Server } = await import('socket.io');
  const server = createServer();
  const io = new Server(server, TRANSPORT);
  // The manual's advice for saving memory.
  io.engine.on('connection', (connection) => (connection.request = null));
  io.on('connection', (socket) => {
    socket.on('join', (room, done) => {
      socket.join(room);
      done();
    });
    socket.on('m', (id, value) => (echo ? io : socket).to(roomOf(id)).emit('m', id, value));
  });
  return { url: await listenOnLoopback(server, 'http'), connections: () => io.engine.clientsCount };
}

export async function connectClient({ url, subscription, receive }) {
  const { io: connect } = await import('socket.io-client');
  const socket = connect(url, { ...TRANSPORT, forceNew: true, reconnection: false });
  await new Promise((resolve, reject) => socket.on('connect', resolve).on('connect_error', reject));
  socket.on('m', (id, value) => receive(value, id));
  if (subscription) await socket.emitWithAck('join', roomOf(subscription));
  return { publish: (id, value) => void socket.emit('m', id, value) };
}
