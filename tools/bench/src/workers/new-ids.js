// One end of a link on which every message is published on an id of its own.
import { dial, listen } from '@chanmesh/node';
import { strictRouter } from '../peers/strict-router.js';
import { now, Tally } from './instruments.js';

export { liveBytes } from './instruments.js';

const BURST = 1000;
const router = strictRouter();
const tally = new Tally();
let published = 0;

export async function startReceiver() {
  router.subscribe('/orders/*', () => tally.add());
  return (await listen(router, 'tcp://127.0.0.1:0')).url;
}

export async function startPublisher(url) {
  await dial(router, url);
}

/** Gives the seconds taken, and how many have been published in all. */
export async function publish(count) {
  const began = now();
  for (let left = count; left > 0; left--) {
    router.publish(`/orders/${published}`, published++);
    if (published % BURST === 0) await router.settled();
  }
  return { seconds: now() - began, published };
}

export const expect = (deliveries) => tally.reach(deliveries);
