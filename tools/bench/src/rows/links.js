import { calibrate } from '../harness/calibrate.js';
import { lineUp, prepare } from './contenders.js';

const OURS = ['chanmesh', 'chanmesh-ws'];
const DIRECT_PEERS = ['ws', 'zeromq', 'socket.io'];
const BROKERS = ['nats', 'mqtt'];
const HUB = 'chanmesh-hub';
const call = '`await send`';
const metrics = { rate: { label: 'thousand messages/s' } };

async function connectEnds(team, name, { guests = 1, echo = false, delay }) {
  const { peer, options } = await prepare(team, name, echo);
  const sender = team.spawn('host', 'sender');
  const receiver = team.spawn('guests', 'receiver');
  let url = await sender('start', peer, options);
  if (delay) ({ url } = await team.spawn('broker', 'delay')('delay', url, delay));
  await receiver('start', peer, { url, guests, echo });
  await sender('ready', guests);
  return { sender, receiver };
}

/** A round lasts from the first send to the last delivery. */
function flood(names, { seconds = 0.4, guests = 1, delay } = {}) {
  return lineUp(names, async (team, name, { quick }) => {
    const { sender, receiver } = await connectEnds(team, name, { guests, delay });
    const run = async (count) => {
      const [ended, began] = await Promise.all([receiver('expect', count * guests), sender('flood', count)]);
      return { seconds: ended - began };
    };
    return calibrate(run, { seconds, scale: guests / 1000, quick });
  });
}

const small = {
  name: 'small',
  title: 'Small objects, over a direct link',
  call,
  note: 'A five-field object, encoded and decoded, between two processes. `bare-socket` batches cbor-x records and does nothing else.',
  metrics,
  contenders: flood([...OURS, 'bare-socket', ...DIRECT_PEERS]),
  targets: () =>
    OURS.flatMap((subject) => [
      { subject, versus: DIRECT_PEERS, atLeast: 5 },
      { subject, versus: ['bare-socket'], atLeast: 0.8 },
    ]),
};

const smallHub = {
  ...small,
  name: 'small-hub',
  title: 'Small objects, through a hub or broker',
  note: 'The same, over TCP and through a third process: a router, nats-server, or Aedes.',
  contenders: flood([HUB, ...BROKERS]),
  targets: () => [{ subject: HUB, versus: BROKERS, atLeast: 1 }],
};

const pingPong = (names) =>
  lineUp(names, async (team, name, { quick }) => {
    const { sender } = await connectEnds(team, name, { echo: true });
    // A message at a time reaches the optimising compiler slowly, so this warm-up is counted, not timed.
    if (!quick) await sender('ping', 20_000);
    return calibrate((count) => sender('ping', count), { seconds: 0.05, quick });
  });

const roundTrip = {
  name: 'round-trip',
  title: 'Round trip, over a direct link',
  call: '`send`',
  note: 'One small object at a time, echoed by the other process.',
  rounds: 31,
  metrics: {
    median: { label: 'median µs', lowerIsBetter: true },
    p99: { label: 'p99 µs', lowerIsBetter: true },
  },
  contenders: pingPong([...OURS, 'bare-socket', ...DIRECT_PEERS]),
  targets: () => [
    { subject: 'chanmesh', versus: ['bare-socket'], atMost: 1.1 },
    { subject: 'chanmesh-ws', versus: ['ws'] },
  ],
};

const roundTripHub = {
  ...roundTrip,
  name: 'round-trip-hub',
  title: 'Round trip, through a hub or broker',
  note: 'The same, with a third process between them.',
  contenders: pingPong([HUB, ...BROKERS]),
  targets: () => [{ subject: HUB, versus: BROKERS }],
};

const fanOut = {
  name: 'fan-out',
  title: 'Fan-out to 50 direct links',
  call,
  note: 'One process broadcasts small objects. Another holds the 50 clients, each with its own connection.',
  metrics: { rate: { label: 'thousand deliveries/s' } },
  contenders: flood([...OURS, 'socket.io'], { guests: 50 }),
  targets: () => OURS.map((subject) => ({ subject, versus: ['socket.io'], atLeast: 3 })),
};

const fanOutHub = {
  ...fanOut,
  name: 'fan-out-hub',
  title: 'Fan-out to 50 clients of a hub or broker',
  note: 'The same, with a third process between them.',
  contenders: flood([HUB, 'nats'], { guests: 50 }),
  targets: () => [{ subject: HUB, versus: ['nats'] }],
};

const codecWork = {
  name: 'codec-work',
  title: 'Encoding and decoding on the way',
  call,
  note: 'Calls to a codec that counts them, while one sender broadcasts to 50 links and through a relay.',
  rounds: 1,
  metrics: {
    encodes: { label: 'encodes per message at the origin', lowerIsBetter: true },
    relayCalls: { label: 'codec calls per message at the relay', lowerIsBetter: true },
  },
  contenders: lineUp(['chanmesh'], (team) => () => team.spawn('codec-work')('run', 50, 1000)),
  targets: () => [
    { subject: 'chanmesh', metric: 'encodes', atMost: 1 },
    { subject: 'chanmesh', metric: 'relayCalls', atMost: 0 },
  ],
};

const longLink = {
  name: 'long-link',
  title: 'A link with a 50 ms round trip',
  call,
  note: 'Small objects on one id with the default window, through a process that delays each direction by 25 ms.',
  rounds: 3,
  metrics,
  contenders: flood(['chanmesh'], { delay: 25, seconds: 2 }),
  targets: () => [{ subject: 'chanmesh', atLeast: 50 }],
};

export const bridge = {
  name: 'bridge',
  title: 'The NATS bridge beside the plain client',
  call,
  note: 'Small objects as JSON through one nats-server, between two bridged routers and between two plain clients.',
  metrics,
  contenders: flood(['chanmesh-nats', 'nats']),
  targets: () => [{ subject: 'chanmesh-nats', versus: ['nats'], atLeast: 0.8 }],
};

export const linkRows = [small, smallHub, roundTrip, roundTripHub, fanOut, fanOutHub, longLink, codecWork];
