// The yardstick: length-prefixed frames on a TCP socket, with no ids, credit or acknowledgements.
// A frame is one block of bytes, or a batch of cbor-x records whose shape both ends know beforehand.
import { Encoder } from 'cbor-x';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { reading } from '../reading.js';
import { listenOnLoopback, placeOf } from './loopback.js';

const PREFIX = 4;
const FULL_BATCH = 32 * 1024;
const HIGH_WATER = 1024 * 1024;

const recordCodec = () => new Encoder({ structures: [Object.keys(reading(0))] });
const whenRoom = (socket) => (socket.writableLength > HIGH_WATER ? once(socket, 'drain') : undefined);

function prefixFor(length) {
  const prefix = Buffer.allocUnsafe(PREFIX);
  prefix.writeUInt32BE(length);
  return prefix;
}

function blockSender(socket) {
  return (bytes) => {
    socket.cork();
    socket.write(prefixFor(bytes.length));
    socket.write(bytes);
    socket.uncork();
    return whenRoom(socket);
  };
}

/** Encodes each value as it is sent, and writes when a batch is full or the caller pauses. */
function recordSender(socket) {
  const codec = recordCodec();
  let records = [];
  let length = 0;
  const flush = () => {
    if (length === 0) return;
    socket.write(Buffer.concat([prefixFor(length), ...records], PREFIX + length));
    records = [];
    length = 0;
  };
  return (value) => {
    if (length === 0) queueMicrotask(flush);
    const record = codec.encode(value);
    records.push(record);
    length += record.length;
    if (length < FULL_BATCH) return undefined;
    flush();
    return whenRoom(socket);
  };
}

/** Copies only the frames that span several reads. */
function readFrames(socket, onFrame) {
  let parts = [];
  let missing = PREFIX;
  let inBody = false;
  socket.on('data', (chunk) => {
    for (let offset = 0; offset < chunk.length;) {
      const part = chunk.subarray(offset, offset + missing);
      parts.push(part);
      offset += part.length;
      missing -= part.length;
      if (missing > 0) return;
      const whole = parts.length === 1 ? part : Buffer.concat(parts);
      parts = [];
      if (inBody) onFrame(whole);
      missing = inBody ? PREFIX : whole.readUInt32BE();
      inBody = !inBody;
    }
  });
}

function open(socket, { binary, receive }) {
  const codec = recordCodec();
  readFrames(socket, binary ? receive : (batch) => codec.decodeMultiple(batch, receive));
  return binary ? blockSender(socket) : recordSender(socket);
}

export async function host(options) {
  const server = createServer({ noDelay: true });
  let send;
  const joined = once(server, 'connection').then(([socket]) => void (send = open(socket, options)));
  return { url: await listenOnLoopback(server, 'tcp'), send: (value) => send(value), ready: () => joined };
}

export async function join(options) {
  const socket = connect({ ...placeOf(options.url), noDelay: true });
  await once(socket, 'connect');
  return { send: open(socket, options) };
}
