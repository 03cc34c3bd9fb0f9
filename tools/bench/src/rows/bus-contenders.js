import { cpuMeter } from '../harness/cpu.js';
import { peakMebibytes } from '../harness/memory.js';

/** The contenders of the bus rows: their module in `peers/bus`, how many hubs they have, and those hubs' options. */
const buses = {
  chanmesh: { peer: 'chanmesh' },
  'chanmesh-ws': { peer: 'chanmesh', scheme: 'ws' },
  'chanmesh-mounted': { peer: 'chanmesh', mountAt: '/shop' },
  'chanmesh-2-hubs': { peer: 'chanmesh', hubCount: 2 },
  'chanmesh-4-hubs': { peer: 'chanmesh', hubCount: 4 },
  'chanmesh-nats': { peer: 'chanmesh-nats' },
  'socket.io': { peer: 'socket-io' },
  nats: { peer: 'nats' },
  redis: { peer: 'redis' },
  bun: { peer: 'bun' },
  'bare-lines': { peer: 'bare-lines' },
};

/** Starts a contender's hubs, each in its own process and linked to every other. Without `echo`, none sends a client its own messages. */
export async function startBus(team, name, { expectedFaults, echo = true } = {}) {
  const { peer, hubCount = 1, ...options } = buses[name];
  const hubs = [];
  while (hubs.length < hubCount) {
    const hub = team.spawn('bus-hub', 'hub');
    const otherHubs = hubs.map(({ url }) => url);
    hubs.push({ hub, ...(await hub('start', peer, { ...options, otherHubs, expectedFaults, echo })) });
  }
  return {
    peer,
    expectedFaults,
    publisherUrl: hubs[0].publisherUrl,
    subscriberUrl: hubs.at(-1).url,
    subscriberPrefix: options.mountAt ?? '',
    connections: () => hubs.at(-1).hub('connections'),
    cpuSeconds: () => hubs[0].hub('cpuSeconds'),
    peakMemory: () => Math.max(...hubs.map(({ pid }) => peakMebibytes(pid))),
  };
}

/**
 * Connects a publisher and a subscriber, each in its own process. The publisher stays within `bursts` of the
 * subscriber. Gives a function that publishes up to `count` messages within `seconds`, and times them from
 * the first publish to the last delivery. `cpu` is the microseconds of CPU time that the two spend on a message.
 */
export async function startFlow(team, bus, { pattern, ids, bursts = 16, heedsFalse = true }) {
  const subscriber = team.spawn('bus-flow', 'subscriber');
  const publisher = team.spawn('bus-flow', 'publisher');
  const pacingUrl = await subscriber('startSubscriber', bus.peer, {
    url: bus.subscriberUrl,
    pattern: bus.subscriberPrefix + pattern,
    ids,
  });
  const client = { url: bus.publisherUrl, expectedFaults: bus.expectedFaults };
  await publisher('startPublisher', bus.peer, client, { pattern, ids, pacingUrl, bursts, heedsFalse });
  const cpuUsed = await cpuMeter([publisher, subscriber]);
  let delivered = 0;
  return async (count, seconds) => {
    // Where the total is known beforehand, the subscriber waits for it from the start, and so is exact.
    const ending = seconds === undefined && subscriber('expect', delivered + count);
    const flooding = publisher('flood', count, seconds);
    const [{ began, total }, ended] = await Promise.all([
      flooding,
      ending || flooding.then(({ total }) => subscriber('expect', total)),
    ]);
    const deliveries = total - delivered;
    delivered = total;
    return { deliveries, seconds: ended - began, cpu: (1e6 * (await cpuUsed())) / deliveries };
  };
}
