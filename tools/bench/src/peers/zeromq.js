// DEALER sockets carry both directions and wait at the high-water mark, where PUB would drop.
import { Dealer } from 'zeromq';
import { codecFor } from './json.js';

function open(socket, { binary, receive }) {
  const { encode, decode } = codecFor(binary);
  void (async () => {
    for (;;) receive(decode((await socket.receive())[0]));
  })();
  return (value) => socket.send(encode(value));
}

export async function host(options) {
  const socket = new Dealer({ linger: 0 });
  await socket.bind('tcp://127.0.0.1:*');
  return { url: socket.lastEndpoint, send: open(socket, options) };
}

export async function join(options) {
  const socket = new Dealer({ linger: 0 });
  socket.connect(options.url);
  return { send: open(socket, options) };
}
