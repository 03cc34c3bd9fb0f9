// One hop of a chain whose receiver has stopped reading.
import { dial, listen } from '@chanmesh/node';
import { strictRouter } from '../peers/strict-router.js';
import { expectEqual } from './instruments.js';
import { payloads } from './payloads.js';

export { liveBytes } from './instruments.js';

const OFFERS_PER_TICK = 1000;
const { make, check } = payloads.reading;
const router = strictRouter();
let sender;
let receiver;
let ticker;
let accepted = 0;
let read = 0;

export async function startRelay() {
  return (await listen(router, 'tcp://127.0.0.1:0')).url;
}

export async function startReceiver(url) {
  receiver = router.attachReceiver('/stalled');
  await dial(router, url);
}

/** A sender that awaited `send` would just sleep. This one keeps trying. */
export async function startSender(url) {
  sender = router.attachSender('/stalled');
  await dial(router, url);
  await sender.waitForPeers(1);
  ticker = setInterval(() => {
    for (let i = 0; i < OFFERS_PER_TICK; i++) if (sender.trySend(make(accepted))) accepted++;
  }, 1);
}

export async function finishSending() {
  clearInterval(ticker);
  await sender.close();
  return accepted;
}

/** Reads at full speed, which opens the window as far as it goes. */
export async function readSome(count) {
  while (read < count) check(await receiver.recv(), read++);
}

export async function readRest() {
  for await (const value of receiver) check(value, read++);
}

/** Gives how many messages waited through the stall. */
export function confirm(total, readBefore) {
  expectEqual('The number of deliveries', read, total);
  return total - readBefore;
}
