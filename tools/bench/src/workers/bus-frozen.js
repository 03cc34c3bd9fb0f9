// Subscribers that get one message each, to prove their subscriptions, before their process is frozen.
import { loadBusPeer } from './bus-peer.js';
import { startInGroups } from './groups.js';
import { Tally } from './instruments.js';

const tally = new Tally();

export async function join(peer, url, pattern, count) {
  const { connectClient, nameOf } = await loadBusPeer(peer);
  await startInGroups(count, () => {
    let proven = false;
    const receive = () => {
      if (proven) throw new Error('A subscriber that should be frozen got a message.');
      proven = true;
      tally.add();
    };
    return connectClient({ url, subscription: nameOf(pattern), receive });
  });
}

export const expect = (deliveries) => tally.reach(deliveries);
