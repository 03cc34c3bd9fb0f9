// Many members of a NATS fleet in one process, each with its own connection, one sender and ten receivers.
import { connect } from '@nats-io/transport-node';
import { strictRouter } from '../peers/strict-router.js';
import { expectEqual, liveBytes, Tally } from './instruments.js';

const RECEIVERS = 10;

/** Each makes a member that receives on `inward`, and gives its way to send on `outward`. */
const contenders = {
  async 'chanmesh-nats'(connection, inward, outward, receive) {
    const router = strictRouter();
    const { bridgeNats } = await import('@chanmesh/nats');
    bridgeNats(router, connection);
    for (const segments of inward) router.subscribe(`/${segments.join('/')}`, receive);
    const sender = router.attachSender(`/${outward.join('/')}`);
    await router.settled();
    return (value) => sender.send(value);
  },
  async nats(connection, inward, outward, receive) {
    for (const segments of inward) {
      connection.subscribe(segments.join('.'), { callback: (_, message) => receive(message.json()) });
    }
    await connection.flush();
    return (value) => connection.publish(outward.join('.'), JSON.stringify(value));
  },
};

async function gauges(monitor) {
  const server = await (await fetch(`${monitor}/varz`)).json();
  return {
    connections: server.connections,
    subscriptions: server.subscriptions,
    published: server.in_msgs,
    delivered: server.out_msgs,
    serverMemory: server.mem / 1024,
    memory: (await liveBytes()) / 1024,
  };
}

/** Adds `size` members in a ring, passes one message round it, and gives the cost of each member. */
export async function grow(contender, { url, monitor }, fleet, size) {
  const before = await gauges(monitor);
  const tally = new Tally();
  const sends = [];
  for (let n = 0; n < size; n++) {
    const inward = Array.from({ length: RECEIVERS }, (_, topic) => [fleet, n, topic]);
    const receive = (value) => {
      expectEqual('The member that a message is for', value, n);
      tally.add();
    };
    const connection = await connect({ servers: url });
    sends.push(await contenders[contender](connection, inward, [fleet, (n + 1) % size, 0], receive));
  }
  await Promise.all(sends.map((send, n) => send((n + 1) % size)));
  await tally.reach(size);
  const after = await gauges(monitor);
  return Object.fromEntries(
    Object.keys(after).map((gauge) => [gauge, (after[gauge] - before[gauge]) / size]),
  );
}
