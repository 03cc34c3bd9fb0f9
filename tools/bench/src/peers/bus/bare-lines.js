// The floor: lines of `ID JSON` on TCP sockets, written once a turn, with no credit or acknowledgements.
// A client's first line names its room, and is answered with an empty line. The hub reads no JSON. Without `echo` it
// writes each line at once, to all but its sender.
import { connect, createServer } from 'node:net';
import { listenOnLoopback, placeOf } from '../loopback.js';
import { roomOf } from './rooms.js';

/** Gives the first line to `onFirst`, and each later one to `onMessage` with the place of its space. */
function readLines(socket, onFirst, onMessage) {
  let rest = '';
  let greeted = false;
  socket.setEncoding('utf8').on('data', (text) => {
    const lines = (rest + text).split('\n');
    rest = lines.pop();
    for (const line of lines) {
      if (greeted) onMessage(line, line.indexOf(' '));
      else onFirst(line);
      greeted = true;
    }
  });
}

/** Gives a function that writes a line to all `sockets`, which share the bytes of each batch. */
function batchedWriter(sockets) {
  let batch = '';
  const flush = () => {
    const bytes = Buffer.from(batch);
    batch = '';
    for (const socket of sockets) socket.write(bytes);
  };
  return (line) => {
    if (batch === '') setImmediate(flush);
    batch += `${line}\n`;
  };
}

export async function startHub({ echo }) {
  const rooms = new Map();
  const join = (socket, name) => {
    if (!rooms.has(name)) {
      const members = [];
      rooms.set(name, { members, write: batchedWriter(members) });
    }
    rooms.get(name).members.push(socket);
    socket.write('\n');
  };
  const forward = (from, line, space) => {
    const { members, write } = rooms.get(roomOf(line.slice(0, space)));
    if (echo) return write(line);
    for (const member of members) if (member !== from) member.write(`${line}\n`);
  };
  const server = createServer({ noDelay: true }, (socket) =>
    readLines(
      socket,
      (name) => join(socket, name),
      (line, space) => forward(socket, line, space),
    ),
  );
  return { url: await listenOnLoopback(server, 'tcp') };
}

export async function connectClient({ url, subscription, receive }) {
  const socket = connect({ ...placeOf(url), noDelay: true });
  const write = batchedWriter([socket]);
  write(subscription ? roomOf(subscription) : '');
  const deliver = (line, space) => receive(JSON.parse(line.slice(space + 1)), line.slice(0, space));
  await new Promise((joined) => readLines(socket, joined, deliver));
  return { publish: (id, value) => write(`${id} ${JSON.stringify(value)}`) };
}
