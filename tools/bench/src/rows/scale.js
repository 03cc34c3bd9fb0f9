import { setTimeout as sleep } from 'node:timers/promises';
import { cpuMeter } from '../harness/cpu.js';
import { quantile } from '../harness/statistics.js';
import { lineUp } from './contenders.js';

const KIB = 1024;
const cost = (label) => ({ label, lowerIsBetter: true });

/** The parts of a row whose contenders are sizes of one set-up, named like `100-clients`. */
function bySize({ unit, full, quick: small, start, targets }) {
  const sizesFor = ({ quick }) => (quick ? small : full);
  const nameOf = (size) => `${size}-${unit}`;
  return {
    contenders: (settings) =>
      Object.fromEntries(
        sizesFor(settings).map((size) => [nameOf(size), (team) => start(team, size, settings)]),
      ),
    targets: (settings) => targets(sizesFor(settings).map(nameOf)),
  };
}

const receivers = {
  name: 'receivers',
  title: 'Very many receivers in one router',
  call: '`trySend`',
  note: 'A tenth have wildcards. Each send is a `trySend` from one of 1,000 senders, and a `tryRecv` at each of its two receivers. Attaching and detaching include the garbage collection that they cause. A send looks nothing up, but among a million its sender and receivers are rarely in the cache of the processor.',
  rounds: 3,
  stepLimit: 90,
  metrics: {
    attach: cost('ns per attach'),
    bind: cost('ns per new sender'),
    send: cost('ns per send'),
    detach: cost('ns per detach'),
    bytes: cost('bytes per idle receiver'),
  },
  ...bySize({
    unit: 'receivers',
    full: [10_000, 100_000, 1_000_000],
    quick: [10_000, 30_000],
    async start(team, size, { quick }) {
      const worker = team.spawn('receivers');
      for (let i = 0; i < (quick ? 1 : 5); i++) await worker('cycle', 10_000);
      // A small size is over too soon to be timed once.
      const cycles = quick || size > 10_000 ? 1 : 5;
      return async () => {
        const samples = [];
        for (let i = 0; i < cycles; i++) samples.push(await worker('cycle', size));
        const medianOf = (metric) =>
          quantile(
            samples.map((sample) => sample[metric]),
            0.5,
          );
        return Object.fromEntries(Object.keys(samples[0]).map((metric) => [metric, medianOf(metric)]));
      };
    },
    targets: ([least, ...larger]) => [
      ...larger.flatMap((subject) =>
        ['attach', 'send', 'detach'].map((metric) => ({ subject, metric, versus: [least], atMost: 2 })),
      ),
      { subject: larger.at(-1), metric: 'bind', versus: [least] },
      { subject: larger.at(-1), metric: 'bytes', atMost: KIB },
    ],
  }),
};

const HOPS = ['origin', 'relay', 'destination'];
const READ_BEFORE_STALL = 50_000;

const stall = {
  name: 'stall',
  title: 'A stalled receiver under a flat-out sender',
  call: '`trySend`',
  note: 'Three processes in a chain. The receiver reads at full speed, then stops for 60 s while the sender keeps trying. Growth is that of live memory, from 1 s into the stall to its end. Afterwards every accepted message must arrive.',
  rounds: 1,
  stepLimit: 90,
  metrics: {
    ...Object.fromEntries(HOPS.map((hop) => [hop, cost(`KiB of growth at the ${hop}`)])),
    waiting: cost('messages waiting'),
  },
  contenders: lineUp(['chanmesh'], (team, _, { quick }) => async () => {
    const hops = HOPS.map((hop) => team.spawn('stall', hop));
    const [origin, relay, destination] = hops;
    const weigh = () => Promise.all(hops.map((hop) => hop('liveBytes')));
    const url = await relay('startRelay');
    await destination('startReceiver', url);
    await origin('startSender', url);
    await destination('readSome', READ_BEFORE_STALL);
    await sleep(1000);
    const before = await weigh();
    await sleep(quick ? 1000 : 59_000);
    const after = await weigh();
    const [accepted] = await Promise.all([origin('finishSending'), destination('readRest')]);
    return {
      ...Object.fromEntries(HOPS.map((hop, i) => [hop, (after[i] - before[i]) / KIB])),
      waiting: await destination('confirm', accepted, READ_BEFORE_STALL),
    };
  }),
  targets: () => HOPS.map((metric) => ({ subject: 'chanmesh', metric, atMost: KIB })),
};

/** Credit and acknowledgements may trail a settled mesh, and belong to its cost. */
const LATE_TRAFFIC_MS = 200;

const hubMetrics = {
  control: cost('control messages'),
  bytes: cost('KiB on the wire'),
  memory: cost('KiB at the hub'),
  clientMemory: cost('KiB at all clients'),
  milliseconds: cost('ms to settle'),
};

async function costsAt(hub, clients, seconds) {
  await sleep(LATE_TRAFFIC_MS);
  const [atHub, atClients] = await Promise.all([hub('costs'), clients('costs')]);
  return {
    control: atHub.control + atClients.control,
    bytes: (atHub.bytes + atClients.bytes) / KIB,
    memory: atHub.memory / KIB,
    clientMemory: atClients.memory / KIB,
    milliseconds: seconds * 1000,
  };
}

/**
 * Each round has fresh processes. A smaller mesh is built in them first and kept, so that compiled code and
 * other one-off costs do not count toward the measured one, where they would flatter the ratio of sizes.
 */
function hubRound({ layout, warmUpSize, hubReceives, peersOf = () => 1 }) {
  return (team, size) => async () => {
    const hub = team.spawn('hub', 'hub');
    const clients = team.spawn('hub', 'clients');
    const build = async (count) => {
      const url = await hub('startHub', hubReceives);
      const seconds = await clients('startClients', url, layout, count, peersOf(count));
      return costsAt(hub, clients, seconds);
    };
    await build(warmUpSize);
    const figures = await build(size);
    await Promise.all([(hubReceives ? hub : clients)('expect', size * peersOf(size)), clients('sendOnce')]);
    await team.stop();
    return figures;
  };
}

const growth = (names, metrics, atMost) =>
  metrics.map((metric) => ({ subject: names.at(-1), metric, versus: [names.at(-2)], atMost }));

const hubRow = { call: '`send`', rounds: 3, metrics: hubMetrics };

export const busClients = {
  ...hubRow,
  name: 'clients',
  title: 'A hub whose clients each have their own id and a place in a room',
  call: '`publish`',
  note: 'Each client dials over TCP, and subscribes to its own id and to one of 50 rooms. Once all have settled, each publishes to the next, and one member of each room to the room. Traffic, in both directions, and memory are counted after that.',
  metrics: { ...hubMetrics, milliseconds: cost('ms to connect') },
  speeds: ['milliseconds'],
  ...bySize({
    unit: 'clients',
    full: [500, 5000],
    quick: [50, 500],
    start:
      (team, size, { quick }) =>
      async () => {
        const hub = team.spawn('bus-clients', 'hub');
        const clients = team.spawn('bus-clients', 'clients');
        const build = async (count) => {
          const seconds = await clients('startClients', await hub('startHub'), count);
          await clients('publishOnce');
          return costsAt(hub, clients, seconds);
        };
        // A warm-up, for the reason given at `hubRound`.
        await build(quick ? 50 : 500);
        const figures = await build(size);
        await team.stop();
        return figures;
      },
    targets: (names) => growth(names, ['milliseconds', 'memory', 'control', 'bytes'], 12),
  }),
};

export const restart = {
  ...hubRow,
  name: 'restart',
  title: 'The only hub restarts',
  call: '`publish`',
  note: 'Each client subscribes to its own id and to one of 50 rooms. The hub closes in good order, each client publishes to the next, and a new hub starts on the same port. CPU time runs until every client is back and has its message.',
  metrics: {
    returning: cost('ms of CPU at the new hub'),
    closing: cost('ms of CPU at the old hub'),
    clients: cost('ms of CPU at the clients'),
  },
  ...bySize({
    unit: 'clients',
    full: [500, 2000],
    quick: [50, 200],
    start: (team, size) => async () => {
      const roles = ['new-hub', 'old-hub', 'clients'].map((role) => team.spawn('bus-restart', role));
      const [newHub, oldHub, clients] = roles;
      const url = await oldHub('startHub');
      await clients('startClients', url, size);
      await clients('publishOnce');
      await clients('expect', 1);
      const meters = await Promise.all(roles.map((role) => cpuMeter([role])));
      await oldHub('closeHub');
      await clients('publishOnce');
      await Promise.all([newHub('startHub', url), clients('expect', 2)]);
      const used = await Promise.all(meters.map(async (meter) => 1000 * (await meter())));
      await team.stop();
      return { returning: used[0], closing: used[1], clients: used[2] };
    },
    targets: (names) => growth(names, ['returning', 'closing', 'clients'], 4.5),
  }),
};

const hub = {
  ...hubRow,
  name: 'hub',
  title: 'A hub whose clients each have their own sender and receiver',
  note: 'Each client dials over TCP, sends on its own id and receives that of the next client. Traffic is counted in both directions until all has settled. Then a message from every sender proves the routes.',
  ...bySize({
    unit: 'clients',
    full: [100, 1000],
    quick: [20, 200],
    start: hubRound({ layout: 'ring', warmUpSize: 100 }),
    targets: (names) => [
      ...growth(names, ['control', 'bytes', 'memory'], 12),
      ...growth(names, ['milliseconds']),
    ],
  }),
};

const crowd = {
  ...hubRow,
  name: 'crowd',
  title: 'A hub whose clients all send and receive on one id',
  note: 'Every sender binds with every receiver, so twice the clients make four times the routes.',
  ...bySize({
    unit: 'clients',
    full: [50, 100, 200],
    quick: [20, 40],
    start: hubRound({ layout: 'crowd', warmUpSize: 25, peersOf: (size) => size }),
    targets: (names) => growth(names, ['control', 'bytes', 'memory', 'milliseconds']),
  }),
};

const offers = {
  ...hubRow,
  name: 'offers',
  title: 'Very many senders over one link',
  note: 'One router attaches all the senders at once, and its neighbour binds with each through one wildcard receiver.',
  metrics: { ...hubMetrics, memory: cost('KiB at the receiver'), clientMemory: cost('KiB at the senders') },
  ...bySize({
    unit: 'senders',
    full: [10_000, 100_000],
    quick: [1000, 10_000],
    start: hubRound({ layout: 'offers', warmUpSize: 2000, hubReceives: '/offered/**' }),
    targets: (names) => growth(names, ['control', 'bytes', 'memory', 'milliseconds']),
  }),
};

export const bridgeCost = {
  name: 'bridge-cost',
  title: 'What each bridged router costs',
  call: '`send`',
  note: "The average of 500 members, each with its own connection, one sender and ten receivers, after one message each. The server's memory is its resident size; the member's is its live heap and buffers.",
  rounds: 3,
  metrics: {
    connections: cost('connections'),
    subscriptions: cost('subscriptions'),
    published: cost('messages published'),
    delivered: cost('messages delivered'),
    memory: cost('KiB at the member'),
    serverMemory: cost('KiB at the server'),
  },
  contenders: lineUp(['chanmesh-nats', 'nats'], (team, name, { quick }) => async () => {
    const server = await team.spawn('broker')('nats');
    const fleet = team.spawn('fleet');
    await fleet('grow', name, server, 'warm', 20);
    const figures = await fleet('grow', name, server, 'fleet', quick ? 50 : 500);
    await team.stop();
    return figures;
  }),
  targets: () =>
    ['subscriptions', 'memory'].map((metric) => ({ subject: 'chanmesh-nats', metric, versus: ['nats'] })),
};

export const scaleRows = [receivers, stall, hub, crowd, offers];
