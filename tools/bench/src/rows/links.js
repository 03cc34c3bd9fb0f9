import { calibrate } from '../harness/calibrate.js';
import { BLOCK_BYTES } from '../workers/payloads.js';
import { lineUp, prepare } from './contenders.js';

const OURS = ['chanmesh', 'chanmesh-ws'];
const PEERS = ['nats', 'ws', 'zeromq', 'socket.io', 'mqtt'];
const page = 'performance';
const metrics = { rate: { label: 'thousand messages/s' } };

async function connectEnds(team, name, { payload = 'reading', guests = 1, echo = false, delay, flags }) {
  const { peer, options } = await prepare(team, name, echo);
  const sender = team.spawn('host', 'sender', flags);
  const receiver = team.spawn('guests', 'receiver', flags);
  let url = await sender('start', peer, payload, options);
  if (delay) ({ url } = await team.spawn('broker', 'delay')('delay', url, delay));
  await receiver('start', peer, payload, { url, guests, echo });
  await sender('ready', guests);
  return { sender, receiver };
}

/** A round lasts from the first send to the last delivery. */
function flood(names, { seconds = 0.4, scale = 1e-3, guests = 1, ...setup } = {}) {
  return lineUp(names, async (team, name, { quick }) => {
    const { sender, receiver } = await connectEnds(team, name, { guests, ...setup });
    const run = async (count) => {
      const [ended, began] = await Promise.all([receiver('expect', count * guests), sender('flood', count)]);
      return { seconds: ended - began };
    };
    return calibrate(run, { seconds, scale: scale * guests, quick });
  });
}

const small = {
  name: 'small',
  title: 'Small objects between two processes',
  note: 'A five-field object, encoded and decoded. `chanmesh` uses TCP and `chanmesh-ws` a WebSocket. `bare-socket` batches cbor-x records and does nothing else. `nats` and `mqtt` pass through a broker in a third process.',
  page,
  charted: true,
  metrics,
  contenders: flood([...OURS, 'bare-socket', ...PEERS]),
  targets: () =>
    OURS.flatMap((subject) => [
      { subject, versus: PEERS, atLeast: 5 },
      { subject, versus: ['bare-socket'], atLeast: 0.8 },
    ]),
};

const roundTrip = {
  name: 'round-trip',
  title: 'Round trip on an idle link',
  note: 'One small object at a time, echoed by the other process.',
  page,
  charted: true,
  rounds: 31,
  metrics: {
    median: { label: 'median µs', lowerIsBetter: true },
    p99: { label: 'p99 µs', lowerIsBetter: true },
  },
  contenders: lineUp([...OURS, 'bare-socket', ...PEERS], async (team, name, { quick }) => {
    const { sender } = await connectEnds(team, name, { echo: true });
    // A message at a time reaches the optimising compiler slowly, so this warm-up is counted, not timed.
    if (!quick) await sender('ping', 20_000);
    return calibrate((count) => sender('ping', count), { seconds: 0.05, quick });
  }),
  targets: () => [
    { subject: 'chanmesh', versus: ['bare-socket'], atMost: 1.2 },
    { subject: 'chanmesh-ws', versus: ['ws'] },
  ],
};

const BLOCKS = { payload: 'block', seconds: 0.25, scale: BLOCK_BYTES / 2 ** 20 };

const binary = {
  name: 'binary',
  title: '64 KiB binary messages',
  note: 'Each arrives as one contiguous buffer.',
  page,
  charted: true,
  metrics: { rate: { label: 'MiB/s' } },
  contenders: flood([...OURS, 'bare-socket', 'nats', 'ws', 'zeromq', 'socket.io'], BLOCKS),
  targets: () => [
    { subject: 'chanmesh', versus: ['bare-socket'], atLeast: 0.7 },
    { subject: 'chanmesh-ws', versus: ['ws'] },
  ],
};

const binaryRoomy = {
  ...binary,
  name: 'binary-roomy',
  title: '64 KiB binary messages, with room in the heap',
  note: 'The same, with `--initial-old-space-size=256` for every contender.',
  charted: false,
  contenders: flood([...OURS, 'bare-socket', 'ws'], { ...BLOCKS, flags: ['--initial-old-space-size=256'] }),
  targets: () => [
    { subject: 'chanmesh', versus: ['bare-socket'] },
    { subject: 'chanmesh-ws', versus: ['ws'] },
  ],
};

const relay = {
  name: 'relay',
  title: 'Through one relay',
  note: 'Small objects over TCP, directly and through a router in a third process.',
  page,
  metrics,
  contenders: flood(['chanmesh', 'chanmesh-relayed']),
  targets: () => [{ subject: 'chanmesh-relayed', versus: ['chanmesh'], atLeast: 0.5 }],
};

const fanOut = {
  name: 'fan-out',
  title: 'Fan-out to 50 links',
  note: 'One process broadcasts small objects. Another holds the 50 clients, each with its own connection.',
  page,
  charted: true,
  metrics: { rate: { label: 'thousand deliveries/s' } },
  contenders: flood([...OURS, 'socket.io', 'nats'], { guests: 50 }),
  targets: () => [
    ...OURS.map((subject) => ({ subject, versus: ['socket.io'], atLeast: 3 })),
    { subject: 'chanmesh', versus: ['nats'] },
  ],
};

const codecWork = {
  name: 'codec-work',
  title: 'Encoding and decoding on the way',
  note: 'Calls to a codec that counts them, while one sender broadcasts to 50 links and through a relay.',
  page,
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
  note: 'Small objects on one id with the default window, through a process that delays each direction by 25 ms.',
  page,
  rounds: 3,
  metrics,
  contenders: flood(['chanmesh'], { delay: 25, seconds: 2 }),
  targets: () => [{ subject: 'chanmesh', atLeast: 50 }],
};

const besideLarge = {
  name: 'beside-large',
  title: 'Small messages beside a 50 MiB one',
  note: 'One-way latency of a message each millisecond, from when it was due, while 50 MiB messages cross the same connection one after another. chanmesh has `limits.messageSize` raised to allow them.',
  page,
  rounds: 5,
  metrics: {
    p99: { label: 'p99 ms', lowerIsBetter: true },
    median: { label: 'median ms', lowerIsBetter: true },
    crossing: { label: 'ms for 50 MiB', lowerIsBetter: true },
  },
  contenders: lineUp(['chanmesh', 'ws'], async (team, name, { quick }) => {
    const sender = team.spawn('beside-large', 'sender');
    const receiver = team.spawn('beside-large', 'receiver');
    await receiver('join', name, await sender('host', name));
    const crossings = quick ? 1 : 4;
    const round = async () => {
      let seconds = 0;
      await sender('startTicking');
      for (let i = 0; i < crossings; i++) {
        const [ended, began] = await Promise.all([receiver('expectLarge'), sender('sendLarge')]);
        seconds += ended - began;
      }
      const latencies = await receiver('latencies', await sender('stopTicking'));
      return { ...latencies, crossing: (1000 * seconds) / crossings };
    };
    await round();
    return round;
  }),
  targets: () => [{ subject: 'chanmesh', versus: ['ws'] }],
};

export const bridge = {
  name: 'bridge',
  title: 'The NATS bridge beside the plain client',
  note: 'Small objects as JSON through one nats-server, between two bridged routers and between two plain clients.',
  page: 'scaling',
  metrics,
  contenders: flood(['chanmesh-nats', 'nats']),
  targets: () => [{ subject: 'chanmesh-nats', versus: ['nats'], atLeast: 0.8 }],
};

export const linkRows = [
  small,
  roundTrip,
  binary,
  binaryRoomy,
  relay,
  fanOut,
  codecWork,
  longLink,
  besideLarge,
];
