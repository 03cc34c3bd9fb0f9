// An asynchronous producer and a `for await` consumer in one process.
import { EventEmitter, on } from 'node:events';
import { strictRouter } from '../peers/strict-router.js';
import { expectEqual, now } from './instruments.js';
import { payloads } from './payloads.js';

const { make, check } = payloads.reading;
const router = strictRouter();

async function consumeValues(values) {
  let seq = 0;
  for await (const value of values) check(value, seq++);
  return seq;
}

async function consumeEvents(events) {
  let seq = 0;
  for await (const args of events) check(args[0], seq++);
  return seq;
}

/** Each gives the number of messages that arrived. */
const contenders = {
  async chanmesh(count) {
    const sender = router.attachSender('/readings');
    const consumed = consumeValues(router.attachReceiver('/readings'));
    for (let seq = 0; seq < count; seq++) await sender.send(make(seq));
    await sender.close();
    return consumed;
  },

  /** The least that the two loops can cost: no channel, and a value always ready for the consumer. */
  async 'bare-await'(count) {
    const slots = [make(0), make(1)];
    let taken = 0;
    const values = {
      next: () => Promise.resolve({ done: taken === count, value: slots[taken++ & 1] }),
      [Symbol.asyncIterator]: () => values,
    };
    const consumed = consumeValues(values);
    const accepted = Promise.resolve();
    for (let seq = 2; seq < count; seq++) {
      slots[seq & 1] = make(seq);
      await accepted;
    }
    return consumed;
  },

  async 'events.on'(count) {
    const emitter = new EventEmitter();
    const consumed = consumeEvents(on(emitter, 'reading', { close: ['end'] }));
    for (let seq = 0; seq < count; seq++) await emitter.emit('reading', make(seq));
    emitter.emit('end');
    return consumed;
  },

  /** The back-pressure that `events.on` offers, with as much room as a chanmesh receiver has by default. */
  async 'events.on-paused'(count) {
    const emitter = new EventEmitter();
    let resumed;
    emitter.pause = () => (resumed = new Promise((resolve) => (emitter.resume = resolve)));
    emitter.resume = () => {};
    const consumed = consumeEvents(on(emitter, 'reading', { close: ['end'], highWaterMark: 32 }));
    for (let seq = 0; seq < count; seq++) {
      emitter.emit('reading', make(seq));
      if (!resumed) continue;
      await resumed;
      resumed = undefined;
    }
    emitter.emit('end');
    return consumed;
  },
};

export async function run(contender, count) {
  const began = now();
  expectEqual('The number of deliveries', await contenders[contender](count), count);
  return { seconds: now() - began };
}
