import { setTimeout as sleep } from 'node:timers/promises';
import { calibrate } from '../harness/calibrate.js';
import { startBus, startFlow } from './bus-contenders.js';
import { lineUp } from './contenders.js';

const OURS = ['chanmesh', 'chanmesh-ws'];
const ALL = [...OURS, 'socket.io', 'nats', 'bare-lines'];
const ENTITIES = { pattern: '/orders/*/created', ids: Infinity };
const ONE_ID = { pattern: '/prices/*/last', ids: 1 };

const call = '`publish`';
const stepLimit = 20;
const rate = { label: 'thousand deliveries/s' };
const memory = { label: 'peak MiB at the hub', lowerIsBetter: true, worstRound: true };
const rateOf = ({ deliveries, seconds }) => deliveries / seconds / 1000;

const besidePeers = {
  call,
  stepLimit,
  metrics: { rate, memory },
  targets: () => [
    { subject: 'chanmesh', versus: ['nats'], atLeast: 1 },
    { subject: 'chanmesh-ws', versus: ['socket.io'] },
    { subject: 'chanmesh', versus: ['bare-lines'] },
    ...OURS.map((subject) => ({ subject, metric: 'memory', versus: ['socket.io'], atMost: 1.5 })),
  ],
};

function flood(names, { warmUp, ...traffic }) {
  return lineUp(names, async (team, name, { quick }) => {
    const bus = await startBus(team, name);
    const run = await startFlow(team, bus, traffic);
    if (warmUp && !quick) await run(warmUp);
    const round = await calibrate(run, { seconds: 0.5, scale: 1e-3, quick });
    return async () => ({ ...(await round()), memory: bus.peakMemory() });
  });
}

const entities = {
  ...besidePeers,
  name: 'entities',
  title: 'Entities: a new id for each message',
  note: 'One client publishes small objects on `/orders/N/created`, through a hub, to one wildcard subscriber. Socket.IO and `bare-lines` have no wildcards, so their hubs pick a room by the first segment.',
  contenders: flood(ALL, ENTITIES),
};

const DEVICE_PERIOD_MS = 3000;

const fleet = {
  ...besidePeers,
  name: 'fleet',
  title: 'Fleet: 20,000 device ids',
  note: 'A round publishes once on each id, as fast as it can, to one wildcard subscriber. Each id then rests for at least 3 s.',
  rounds: 9,
  contenders: lineUp(ALL, async (team, name, { quick }) => {
    const ids = quick ? 2000 : 20_000;
    const bus = await startBus(team, name);
    const run = await startFlow(team, bus, { pattern: '/devices/*/reading', ids });
    await run((quick ? 1 : 5) * ids);
    let lastUsed = performance.now();
    return async () => {
      await sleep(Math.max(0, lastUsed + DEVICE_PERIOD_MS - performance.now()));
      const sweep = await run(ids);
      lastUsed = performance.now();
      return { rate: rateOf(sweep), memory: bus.peakMemory() };
    };
  }),
};

const WARM_UP_DELIVERIES = 90_000;

const room = ({ size, quickSize, ...schedule }) => ({
  ...besidePeers,
  ...schedule,
  name: `room-${size}`,
  title: `A room of ${size.toLocaleString('en-US')}`,
  note: 'The clients share a process, and each has its own connection to the hub. All subscribe to one id, and in a round each publishes on it once.',
  contenders: lineUp(ALL, async (team, name, { quick }) => {
    const members = quick ? quickSize : size;
    const bus = await startBus(team, name);
    const clients = team.spawn('bus-room', 'clients');
    await clients('join', bus.peer, bus.subscriberUrl, members);
    await clients('speak', Math.min(members, Math.ceil(WARM_UP_DELIVERIES / members)));
    return async () => ({ rate: rateOf(await clients('speak', members)), memory: bus.peakMemory() });
  }),
});

const hotId = {
  ...besidePeers,
  name: 'hot-id',
  title: 'One id through a hub',
  note: 'As for entities, but every message is published on the same id.',
  contenders: flood(ALL, ONE_ID),
  targets: () => [
    { subject: 'chanmesh', versus: ['nats'] },
    { subject: 'chanmesh-ws', versus: ['socket.io'] },
  ],
};

const latency = {
  name: 'latency',
  title: 'Latency through a hub, at 1,000 messages/s',
  note: 'From the publish of a small object to its handler in another client, by the clock that all processes share.',
  call,
  metrics: { p50: { label: 'p50 µs', lowerIsBetter: true }, p99: { label: 'p99 µs', lowerIsBetter: true } },
  speeds: ['p50', 'p99'],
  contenders: lineUp(ALL, async (team, name, { quick }) => {
    const bus = await startBus(team, name);
    const [subscriber, publisher] = ['subscriber', 'publisher'].map((role) =>
      team.spawn('bus-latency', role),
    );
    await subscriber('startSubscriber', bus.peer, bus.subscriberUrl);
    await publisher('startPublisher', bus.peer, bus.publisherUrl);
    // In short bursts, so that the hub and the subscriber too get their messages nearly one at a time.
    for (let n = 0; n < (quick ? 10 : 4000); n++) await subscriber('latencies', await publisher('warmUp', 5));
    return async () => subscriber('latencies', await publisher('publishSteadily', quick ? 200 : 2000));
  }),
  targets: () =>
    ['p50', 'p99'].flatMap((metric) => [
      { subject: 'chanmesh', metric, versus: ['nats'] },
      { subject: 'chanmesh-ws', metric, versus: ['socket.io'] },
    ]),
};

const entitiesFar = {
  name: 'entities-far',
  title: 'Entities through a mount, and across several hubs',
  note: 'In `chanmesh-mounted` the hub mounts the publisher, and checks its ids with a `globFilter`. Several hubs are all linked to each other, with the publisher and the subscriber at different ones. Memory is that of the largest hub.',
  call,
  stepLimit,
  metrics: { rate, memory },
  contenders: flood(['chanmesh', 'chanmesh-mounted', 'chanmesh-2-hubs', 'chanmesh-4-hubs'], ENTITIES),
  targets: () => [
    { subject: 'chanmesh-mounted', versus: ['chanmesh'], atLeast: 1 / 2 },
    { subject: 'chanmesh-2-hubs', versus: ['chanmesh'], atLeast: 1 / 2 },
    { subject: 'chanmesh-4-hubs', versus: ['chanmesh'], atLeast: 1 / 3 },
  ],
};

const entitiesBridge = {
  name: 'entities-bridge',
  title: 'Entities over the NATS bridge',
  note: 'A new id for each message, as JSON through one nats-server, between two bridged routers and between two plain clients. CPU time is that of the publisher and the subscriber. The bridge does all that the plain client does. It also matches each id, turns it into a subject and back, and keeps count of what the server has yet to confirm.',
  call,
  stepLimit,
  metrics: { rate, cpu: { label: 'µs of CPU a message', lowerIsBetter: true } },
  contenders: flood(['chanmesh-nats', 'nats'], { ...ENTITIES, warmUp: 300_000 }),
  targets: () => [
    { subject: 'chanmesh-nats', versus: ['nats'], atLeast: 0.8 },
    { subject: 'chanmesh-nats', metric: 'cpu', versus: ['nats'] },
  ],
};

const newIds = {
  name: 'new-ids',
  title: 'A new id for each message, in one router',
  note: 'Ten million ids in 20 rounds, to one wildcard subscriber, beside EventEmitter2 in its wildcard mode. Growth is the most that live memory has risen, after any round, since a warm-up of 500,000 ids.',
  call,
  stepLimit,
  rounds: 20,
  metrics: {
    rate: { label: 'million sends/s' },
    growth: { label: 'KiB of growth', lowerIsBetter: true, worstRound: true },
  },
  contenders: lineUp(['chanmesh', 'eventemitter2'], async (team, name, { quick }) => {
    const count = quick ? 20_000 : 500_000;
    const worker = team.spawn('new-ids');
    await worker('start', name);
    await worker('run', count);
    const before = await worker('liveBytes');
    return async () => ({
      rate: count / (await worker('run', count)) / 1e6,
      growth: ((await worker('liveBytes')) - before) / 1024,
    });
  }),
  targets: () => [
    { subject: 'chanmesh', versus: ['eventemitter2'], atLeast: 1 },
    { subject: 'chanmesh', metric: 'growth', atMost: 1024 },
  ],
};

/** The default of `limits.bufferedBytes`, which is the most that may wait for one peer. */
const BACKLOG_MIB = 256;
/** The hub and the publisher may raise these. The healthy subscriber must still get every message. */
const FAULTS_ABOUT_THE_FROZEN = ['ERR_SLOW_PEER', 'ERR_MESSAGES_LOST'];

/** Each round has fresh processes, since a hub keeps a place for the subscribers of the last. */
const besideFrozen =
  (name, count, { quick, bursts }) =>
  (team) =>
  async () => {
    const [messages, seconds] = quick ? [20_000, 0.2] : [2_000_000, 2];
    const bus = await startBus(team, name, { expectedFaults: FAULTS_ABOUT_THE_FROZEN });
    // `publish` gives false for as long as anyone is behind, so only the healthy subscriber sets the pace.
    const run = await startFlow(team, bus, { ...ONE_ID, bursts, heedsFalse: false });
    await run(messages, seconds);
    const alone = rateOf(await run(messages, seconds));
    const peakAlone = bus.peakMemory();

    const subscribers = team.spawn('bus-frozen', 'frozen');
    await subscribers('join', bus.peer, bus.subscriberUrl, ONE_ID.pattern, count);
    await Promise.all([subscribers('expect', count), run(1)]);
    const connected = await bus.connections();
    team.freeze(subscribers);
    const beside = rateOf(await run(messages, seconds));
    const peak = bus.peakMemory();
    const closed = connected - (await bus.connections());
    await team.stop();
    return { kept: beside / alone, alone, beside, memory: peak, growth: peak - peakAlone, closed };
  };

const frozen = {
  name: 'frozen',
  title: 'A healthy subscriber beside 100 frozen ones',
  note: "One id through a hub, first to the healthy subscriber alone. Then 100 more subscribe, or one in `chanmesh-1-frozen`, and their process is stopped with SIGSTOP. Publishing goes on for 2 s or two million messages. Growth is that of the hub's peak memory.",
  call,
  stepLimit,
  rounds: 3,
  firstRoundOnly: ['socket.io'],
  metrics: {
    kept: { label: 'share of the rate kept' },
    alone: { label: 'thousand/s alone' },
    beside: { label: 'thousand/s beside them' },
    memory,
    growth: { label: 'MiB of growth', lowerIsBetter: true },
    closed: { label: 'links closed' },
  },
  speeds: ['alone', 'beside'],
  contenders: ({ quick }) => ({
    chanmesh: besideFrozen('chanmesh', 100, { quick }),
    'chanmesh-1-frozen': besideFrozen('chanmesh', 1, { quick }),
    // It would take a quarter of a minute to pass the usual window on to 101 subscribers.
    'socket.io': besideFrozen('socket.io', 100, { quick, bursts: 4 }),
    nats: besideFrozen('nats', 100, { quick }),
  }),
  targets: () => [
    { subject: 'chanmesh', atLeast: 0.8 },
    { subject: 'chanmesh', metric: 'growth', atMost: BACKLOG_MIB },
    { subject: 'chanmesh', metric: 'memory', versus: ['chanmesh-1-frozen'] },
  ],
};

export const busRows = [
  entities,
  fleet,
  room({ size: 300, quickSize: 30, rounds: 7 }),
  room({ size: 1000, quickSize: 60, rounds: 3, stepLimit: 40, firstRoundOnly: ['socket.io'] }),
  hotId,
  latency,
  entitiesFar,
  newIds,
  frozen,
  entitiesBridge,
];
