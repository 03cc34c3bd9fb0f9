// Synchronous delivery in one process.
import * as families from '../peers/emitters.js';
import { reading } from '../reading.js';
import { expectEqual, now } from './instruments.js';

const TOPICS = 64;
const RING = 1024;
const SLICE = 64 * RING;
const messages = Array.from({ length: RING }, (_, seq) => reading(seq));

const outOfOrder = (seen, value) => expectEqual('The number of a message', value.seq, seen.next % RING);

// Real programs have many different handlers. Were these all closures of one function, the compiler would
// inline it into the contenders' loops. Each leaves a count that is checked, so none can be optimised away.
const handlerKinds = [
  (seen) => (value) => {
    if (value.seq !== (seen.next & (RING - 1))) outOfOrder(seen, value);
    seen.next += TOPICS;
  },
  (seen) => (value) => {
    if ((seen.next & (RING - 1)) !== value.seq) outOfOrder(seen, value);
    seen.next += TOPICS;
  },
  (seen) => (value) => {
    if ((value.seq ^ seen.next) & (RING - 1)) outOfOrder(seen, value);
    seen.next += TOPICS;
  },
];

const records = [];
let send;

export async function start(family, contender, { receivers, fresh }) {
  const handlers = Array.from({ length: TOPICS }, (_, topic) =>
    Array.from({ length: receivers }, (_, place) => {
      const seen = { topic, next: topic };
      records.push(seen);
      return handlerKinds[(topic + place) % handlerKinds.length](seen);
    }),
  );
  send = await families[family][contender](handlers, fresh);
}

/** Called many times, so that it is compiled as a whole and not replaced in mid-loop. */
function sendSlice(count) {
  for (let i = 0; i < count; i++) send(i & (TOPICS - 1), messages[i & (RING - 1)]);
}

export function run(count) {
  for (const seen of records) seen.next = seen.topic;
  const began = now();
  for (let left = count; left > 0; left -= SLICE) sendSlice(Math.min(left, SLICE));
  const seconds = now() - began;
  for (const { topic, next } of records) {
    expectEqual(
      'The number of deliveries',
      (next - topic) / TOPICS,
      Math.ceil((count - topic) / TOPICS) || 0,
    );
  }
  return { seconds };
}
