// All the clients of the steady row. Each is in one room, and they take turns to publish there.
import { quantile } from '../harness/statistics.js';
import { loadBusPeer } from './bus-peer.js';
import { startInGroups } from './groups.js';
import { cpuSeconds, expectEqual, now, Tally } from './instruments.js';
import { eachMillisecond } from './metronome.js';
import { payloads } from './payloads.js';

const { make, check } = payloads.reading;
const tally = new Tally();
let clients;
let roomSize;
let published = 0;
let delays = [];

/** Message number `seq` is published by client `seq % count`, in room `seq % rooms`. */
export async function join(peer, url, count, size) {
  const { connectClient, nameOf } = await loadBusPeer(peer);
  const rooms = count / (roomSize = size);
  clients = await startInGroups(count, async (n) => {
    const room = nameOf(`/rooms/${n % rooms}`);
    const heard = new Uint32Array(count);
    const receive = (value, id) => {
      const speaker = value.seq % count;
      if (speaker === n) return;
      delays.push((now() - value.at) * 1e6);
      check(value, speaker + count * heard[speaker]++);
      expectEqual('The id of a message', id, room);
      tally.add();
    };
    return { room, ...(await connectClient({ url, subscription: room, receive, echo: false })) };
  });
}

function publishNext() {
  const { publish, room } = clients[published % clients.length];
  publish(room, Object.assign(make(published++), { at: now() }));
}

/** Gives the microseconds from a publish to its handlers, and of this process's CPU time for a publish. */
export async function publishSteadily(count) {
  const delivered = tally.reach(tally.count + count * (roomSize - 1));
  const before = cpuSeconds();
  delays = [];
  await eachMillisecond(count, publishNext);
  await delivered;
  const clientsCpu = (1e6 * (cpuSeconds() - before)) / count;
  return { clientsCpu, p50: quantile(delays, 0.5), p99: quantile(delays, 0.99) };
}
