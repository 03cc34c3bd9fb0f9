// The usual recipe: the hub keeps the list, gives it to whoever joins, and broadcasts each join and leave.
import { createServer } from 'node:http';
import { listenOnLoopback } from '../loopback.js';

const TRANSPORT = { transports: ['websocket'] };

export async function startHub() {
  const { Server } = await import('socket.io');
  const server = createServer();
  const io = new Server(server, TRANSPORT);
  const members = new Map();
  // The manual's advice for saving memory.
  io.engine.on('connection', (connection) => (connection.request = null));
  io.on('connection', (socket) => {
    socket.on('join', (value, reply) => {
      members.set(socket.id, value);
      socket.join('lobby');
      reply([...members]);
      socket.to('lobby').emit('joined', socket.id, value);
    });
    socket.on('disconnect', () => members.delete(socket.id) && io.to('lobby').emit('left', socket.id));
  });
  return listenOnLoopback(server, 'http');
}

export async function connectMember(url, onMember) {
  const { io: connect } = await import('socket.io-client');
  const socket = connect(url, { ...TRANSPORT, forceNew: true, reconnection: false });
  await new Promise((resolve, reject) => socket.on('connect', resolve).on('connect_error', reject));
  const members = new Map();
  const add = (id, value) => {
    members.set(id, value);
    onMember(value);
  };
  socket.on('joined', add).on('left', (id) => members.delete(id));
  return {
    async join(me) {
      for (const [id, value] of await socket.emitWithAck('join', me)) add(id, value);
    },
    list: () => [...members.values()],
  };
}
