// One router or emitter, in which every message is published on an id of its own.
import { strictRouter } from '../peers/strict-router.js';
import { expectEqual, now } from './instruments.js';
import { payloads } from './payloads.js';

export { liveBytes } from './instruments.js';

const { make, check } = payloads.reading;

/** Each subscribes `receive` with a wildcard, and gives a function that publishes on the id of an order. */
const contenders = {
  chanmesh(receive) {
    const router = strictRouter();
    router.subscribe('/orders/*/created', receive);
    return (order, value) => router.publish(`/orders/${order}/created`, value);
  },
  async eventemitter2(receive) {
    const { default: EventEmitter2 } = await import('eventemitter2');
    const emitter = new EventEmitter2({ wildcard: true });
    emitter.on('orders.*.created', receive);
    return (order, value) => emitter.emit(`orders.${order}.created`, value);
  },
};

let publish;
let published = 0;
let received = 0;

export async function start(contender) {
  publish = await contenders[contender]((value) => check(value, received++));
}

/** Gives the seconds taken. */
export function run(count) {
  const began = now();
  for (let left = count; left > 0; left--) publish(published, make(published++));
  const seconds = now() - began;
  expectEqual('The number of deliveries', received, published);
  return seconds;
}
