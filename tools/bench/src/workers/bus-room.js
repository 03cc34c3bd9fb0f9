// All the clients of a room, each with its own connection. A client hears its own messages too.
import { loadBusPeer } from './bus-peer.js';
import { startInGroups } from './groups.js';
import { expectEqual, now, Tally } from './instruments.js';
import { payloads } from './payloads.js';

const { make, check } = payloads.reading;
const tally = new Tally();
let clients;
let room;
let spoken;

/** A message's number is its speaker's, plus `size` for each time that the speaker has spoken before. */
export async function join(peer, url, size) {
  const { connectClient, nameOf } = await loadBusPeer(peer);
  room = nameOf('/rooms/lobby');
  spoken = new Uint16Array(size);
  clients = await startInGroups(size, () => {
    const heard = new Uint16Array(size);
    const receive = (value, id) => {
      const speaker = value.seq % size;
      check(value, speaker + size * heard[speaker]++);
      expectEqual('The id of a message', id, room);
      tally.add();
    };
    return connectClient({ url, subscription: room, receive });
  });
}

/** Each of the first `speakers` clients publishes once, all in one turn. */
export async function speak(speakers) {
  const deliveries = speakers * clients.length;
  const delivered = tally.reach(tally.count + deliveries);
  const began = now();
  for (let n = 0; n < speakers; n++) clients[n].publish(room, make(n + clients.length * spoken[n]++));
  return { deliveries, seconds: (await delivered) - began };
}
