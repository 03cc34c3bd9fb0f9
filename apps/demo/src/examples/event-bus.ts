// An event bus in one process: publish never waits, and local handlers have run by the time it returns.
import { pathId, Router } from '@chanmesh/router';

interface Order {
  readonly item: string;
  readonly price: number;
}

const bus = new Router();
const placed = pathId<Order>('/orders/placed');
const cancelled = pathId<Order>('/orders/cancelled');

let takings = 0;
bus.subscribe(placed, ({ price }) => (takings += price));
bus.subscribe(cancelled, ({ price }) => (takings -= price));
const audit = bus.subscribe(pathId<Order>('/orders/*'), ({ item }, id) =>
  console.log(`${id.value}: ${item}`),
);

bus.publish(placed, { item: 'anvil', price: 120 });
bus.publish(placed, { item: 'rope', price: 15 });
bus.publish(cancelled, { item: 'anvil', price: 120 });
audit.close();
bus.publish(placed, { item: 'lamp', price: 30 });

console.log(`takings: ${takings}`);
await bus.close();
