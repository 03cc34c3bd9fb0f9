// Either end of a flow through a hub. Message number `seq` goes on the id that has `seq % ids` in the place
// of the pattern's star.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { loadBusPeer } from './bus-peer.js';
import { expectEqual, now, Tally } from './instruments.js';
import { BURST, listenForPublisher, paceBy } from './pacing.js';
import { payloads } from './payloads.js';

export { cpuSeconds } from './instruments.js';

const { make, check } = payloads.reading;

function idMaker(pattern, ids) {
  const [before, after] = pattern.split('*');
  return ids === Infinity ? (seq) => before + seq + after : (seq) => before + (seq % ids) + after;
}

const tally = new Tally();

/** Gives the URL by which the publisher paces itself. */
export async function startSubscriber(peer, { url, pattern, ids }) {
  const { connectClient, nameOf } = await loadBusPeer(peer);
  const idOf = idMaker(nameOf(pattern), ids);
  const pacing = await listenForPublisher();
  const receive = (value, id) => {
    check(value, tally.count);
    expectEqual('The id of a message', id, idOf(tally.count));
    tally.add();
    if (tally.count % BURST === 0) pacing.confirm();
  };
  await connectClient({ url, subscription: nameOf(pattern), receive });
  return pacing.url;
}

/** Gives the time at which `total` messages have arrived since the start. */
export const expect = (total) => tally.reach(total);

let publisher;
let published = 0;

export async function startPublisher(peer, client, { pattern, ids, pacingUrl, bursts, heedsFalse }) {
  const { connectClient, nameOf } = await loadBusPeer(peer);
  const { publish } = await connectClient(client);
  const idOf = idMaker(nameOf(pattern), ids);
  publisher = { publish, idOf, heedsFalse, endBurst: await paceBy(pacingUrl, bursts) };
}

/** Publishes `count` messages, or fewer if `seconds` pass first. Gives when it began, and the total so far. */
export async function flood(count, seconds = Infinity) {
  const { publish, idOf, heedsFalse, endBurst } = publisher;
  const last = published + count;
  const began = now();
  while (published < last) {
    const room = publish(idOf(published), make(published));
    if (++published % BURST === 0) {
      await endBurst();
      if (now() - began > seconds) break;
    } else if (room === false && heedsFalse) await nextTurn();
  }
  return { began, total: published };
}
