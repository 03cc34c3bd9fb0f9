// The floods of `bus.js` in a process's first seconds, before the compiler has caught up. Each round has fresh processes.
import { startBus, startFlow } from './bus-contenders.js';
import { lineUp } from './contenders.js';

const WARM_UP = 5000;
const FRESH = 'Each round has fresh processes, and a warm-up of only 5,000 deliveries.';

/** `burst` warms a bus up, and gives the deliveries and seconds of what follows. */
const burstRow = ({ name, title, note, atLeast, burst }) => ({
  name: `${name}-cold`,
  title: `${title}, just after the start`,
  call: '`publish`',
  note: `${note} ${FRESH}`,
  metrics: { rate: { label: 'thousand deliveries/s' } },
  contenders: lineUp(['chanmesh', 'chanmesh-ws', 'nats'], (team, contender, { quick }) => async () => {
    const { deliveries, seconds } = await burst(team, await startBus(team, contender), quick);
    await team.stop();
    return { rate: deliveries / seconds / 1000 };
  }),
  targets: () => [{ subject: 'chanmesh', versus: ['nats'], atLeast }],
});

const flow = (traffic, count) => async (team, bus, quick) => {
  const run = await startFlow(team, bus, traffic);
  await run(WARM_UP);
  return run(quick ? WARM_UP : count);
};

const room = (size, atLeast) =>
  burstRow({
    name: `room-${size}`,
    title: `A room of ${size.toLocaleString('en-US')}`,
    note: 'Each member publishes once to all.',
    atLeast,
    async burst(team, bus, quick) {
      const members = quick ? size / 10 : size;
      const clients = team.spawn('bus-room', 'clients');
      await clients('join', bus.peer, bus.subscriberUrl, members);
      await clients('speak', Math.min(members, Math.ceil(WARM_UP / members)));
      return clients('speak', members);
    },
  });

export const burstRows = [
  burstRow({
    name: 'entities',
    title: 'A new id for each message',
    note: 'One client publishes 100,000 small objects to one wildcard subscriber.',
    atLeast: 2,
    burst: flow({ pattern: '/orders/*/created', ids: Infinity }, 100_000),
  }),
  burstRow({
    name: 'fleet',
    title: '20,000 device ids',
    note: 'One client publishes once on each id, to one wildcard subscriber.',
    atLeast: 1.2,
    burst: flow({ pattern: '/devices/*/reading', ids: 20_000 }, 20_000),
  }),
  room(300, 1.2),
  room(1000, 1.5),
];
