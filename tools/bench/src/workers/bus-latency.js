// Either end of a steady flow through a hub. Each message carries the time of its publish.
import { quantile } from '../harness/statistics.js';
import { loadBusPeer } from './bus-peer.js';
import { now, Tally } from './instruments.js';
import { eachMillisecond } from './metronome.js';
import { payloads } from './payloads.js';

const { make, check } = payloads.reading;
const PATH = '/prices/last';

const tally = new Tally();
let delays = [];

export async function startSubscriber(peer, url) {
  const { connectClient, nameOf } = await loadBusPeer(peer);
  const receive = (value) => {
    delays.push((now() - value.at) * 1e6);
    check(value, tally.count);
    tally.add();
  };
  await connectClient({ url, subscription: nameOf(PATH), receive });
}

/** Waits until `total` messages have come since the start, and describes those since the last call. */
export async function latencies(total) {
  await tally.reach(total);
  const figures = { p50: quantile(delays, 0.5), p99: quantile(delays, 0.99) };
  delays = [];
  return figures;
}

let publishNext;
let published = 0;

export async function startPublisher(peer, url) {
  const { connectClient, nameOf } = await loadBusPeer(peer);
  const { publish } = await connectClient({ url });
  const id = nameOf(PATH);
  publishNext = () => publish(id, Object.assign(make(published++), { at: now() }));
}

/** Publishes a message each millisecond. Gives the total so far. */
export async function publishSteadily(count) {
  await eachMillisecond(count, publishNext);
  return published;
}

/** Publishes one message in each turn of the event loop, which runs the same code as a steady flow but sooner. */
export async function warmUp(count) {
  for (let n = 0; n < count; n++) {
    publishNext();
    await new Promise(setImmediate);
  }
  return published;
}
