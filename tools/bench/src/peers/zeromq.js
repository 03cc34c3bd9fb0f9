// DEALER sockets carry both directions and wait at the high-water mark, where PUB would drop.
import { Dealer } from 'zeromq';
import { codecFor } from './json.js';

// A flood has been seen to stop for good, as if a wake-up were missed. A wait is therefore begun again each second.
const OPTIONS = { linger: 0, sendTimeout: 1000, receiveTimeout: 1000 };
const retried = (wait) =>
  wait().catch((error) => (error.code === 'EAGAIN' ? retried(wait) : Promise.reject(error)));

function open(socket, { binary, receive }) {
  const { encode, decode } = codecFor(binary);
  void (async () => {
    for (;;) receive(decode((await retried(() => socket.receive()))[0]));
  })();
  return (value) => retried(() => socket.send(encode(value)));
}

export async function host(options) {
  const socket = new Dealer(OPTIONS);
  await socket.bind('tcp://127.0.0.1:*');
  return { url: socket.lastEndpoint, send: open(socket, options) };
}

export async function join(options) {
  const socket = new Dealer(OPTIONS);
  socket.connect(options.url);
  return { send: open(socket, options) };
}
