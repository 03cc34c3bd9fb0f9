// One router with very many receivers, in groups of nine exact ids and one wildcard that covers them.
import { setTimeout as sleep } from 'node:timers/promises';
import { quantile } from '../harness/statistics.js';
import { strictRouter } from '../peers/strict-router.js';
import { expectEqual, liveBytes, now } from './instruments.js';

const GROUP = 10;
const SENDERS = 1000;
const SENDS_EACH = 50;
const PASSES = 7;
const SWEPT_BYTES_PER_MS = 2 ** 20;

const idOf = (n) => ['', 'site', Math.floor(n / GROUP), n % GROUP === 0 ? '*' : `s${n % GROUP}`].join('/');

// A collection that finds no router alive discards the code compiled for one. That would slow the smallest
// size most, and flatter the ratios.
export const resident = strictRouter();
for (let n = 0; n < 10 * GROUP; n++) resident.attachReceiver(idOf(n));
resident.attachSender(idOf(1)).trySend(0);

function nanosEach(count, work) {
  const began = now();
  work();
  return ((now() - began) * 1e9) / count;
}

/** The collector sweeps on after a forced collection, and would slow whatever is timed next. */
async function weigh() {
  const bytes = await liveBytes();
  await sleep(bytes / SWEPT_BYTES_PER_MS);
  return bytes;
}

function sendThrough(senders, receivers, groups) {
  for (let seq = 0; seq < SENDS_EACH; seq++) {
    for (let i = 0; i < SENDERS; i++) {
      senders[i].trySend(seq);
      expectEqual('What the wildcard got', receivers[groups[i]].tryRecv(), seq);
      expectEqual('What the exact receiver got', receivers[groups[i] + 1].tryRecv(), seq);
    }
  }
}

/** Attaches, uses and detaches `count` receivers. */
export async function cycle(count) {
  const router = strictRouter();
  const ids = Array.from({ length: count }, (_, n) => idOf(n));
  const receivers = new Array(count).fill(undefined);
  const groups = Array.from({ length: SENDERS }, (_, i) => GROUP * Math.floor((i * count) / GROUP / SENDERS));

  const before = await weigh();
  const attach = nanosEach(count, () => ids.forEach((id, n) => (receivers[n] = router.attachReceiver(id))));
  const bytes = ((await weigh()) - before) / count;

  let senders;
  const bind = nanosEach(SENDERS, () => (senders = groups.map((n) => router.attachSender(ids[n + 1]))));
  const pass = () => nanosEach(SENDERS * SENDS_EACH, () => sendThrough(senders, receivers, groups));
  const send = quantile(Array.from({ length: PASSES }, pass), 0.5);
  const detach = nanosEach(count, () => receivers.forEach((receiver) => receiver.close()));
  expectEqual(
    'The number of receivers that are still bound',
    senders.filter(({ peers }) => peers > 0).length,
    0,
  );
  await router.close();
  return { attach, bind, send, detach, bytes };
}
