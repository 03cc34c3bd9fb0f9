import { calibrate } from '../harness/calibrate.js';
import { lineUp, prepare } from './contenders.js';

const KIB = 1024;

const SIZES = [
  { name: '64k', label: '64 KiB', size: 64 * KIB },
  { name: '8k', label: '8 KiB', size: 8 * KIB },
  { name: '1m', label: '1 MiB', size: KIB * KIB },
];
const TUNED = '-tuned';
const SENDING = ['chanmesh', 'chanmesh-ws'];
const PUBLISHING = ['chanmesh-publish', 'chanmesh-ws-publish'];

async function startBlocks(team, contender, size, { heap, upload }, quick) {
  const name = contender.replace(TUNED, '');
  const { peer, options } = await prepare(team, name);
  const [sender, receiver] = ['sender', 'receiver'].map((role) => team.spawn('blocks', role));
  await Promise.all([sender('fillHeap', heap), receiver('fillHeap', heap)]);
  if (name !== contender) await receiver('tune');
  if (peer !== 'chanmesh') await receiver('raiseMallocThresholds');
  const ends = [
    (given) => sender('startSender', peer, size, given),
    (given) => receiver('startReceiver', peer, size, given),
  ];
  const [listening, dialling] = upload ? ends.reverse() : ends;
  await dialling({ dial: await listening(options) });
  await sender('ready');
  const run = async (count) => {
    const [ended, began] = await Promise.all([receiver('expect', count), sender('flood', count)]);
    return { seconds: ended - began };
  };
  return calibrate(run, { seconds: 0.3, scale: size / 2 ** 20, quick });
}

/** A size has a row to itself. With more processes taking turns, V8 tidies the idle ones while others are timed. */
function blocks(
  { name, label, size },
  { heap, upload, ours = [...SENDING, ...PUBLISHING], peers = [], atLeast },
) {
  const tuned = ours.map((contender) => contender + TUNED);
  return {
    name: `binary-${name}${heap > 0 ? '' : '-empty'}`,
    title: `${label} messages, ${heap > 0 ? 'over a direct link' : 'with an empty heap'}`,
    call: '`await send`, or `publish` where the name says so',
    metrics: { rate: { label: 'MiB/s' } },
    contenders: lineUp([...SENDING, ...tuned, 'ws', ...peers], (team, contender, { quick }) =>
      startBlocks(team, contender, size, { heap, upload }, quick),
    ),
    targets: () => [
      ...SENDING.map((subject) => ({ subject, versus: ['ws'] })),
      ...tuned.map((subject) => ({ subject, versus: ['ws'], atLeast })),
    ],
  };
}

const LIVE_HEAP = { heap: 50, atLeast: 0.8 };
const [usual, ...otherSizes] = SIZES;

const binary = [
  {
    ...blocks(usual, { ...LIVE_HEAP, peers: ['bare-socket', 'zeromq', 'socket.io'] }),
    note: 'A `tuned` receiver has called [`tuneForLargeMessages()`](bytes.md#large-messages), and the receivers of other libraries have glibc keep freed memory as that does. Every process holds 50 MiB of live objects, as an application would, and no garbage collection is forced. The end that listens sends, so no WebSocket frame is masked. chanmesh copies each message, so that its caller can reuse the buffer at once; `ws` and `bare-socket` do not. When `publish` returns `false`, the publisher awaits `caughtUp`.',
  },
  {
    ...blocks(usual, { ...LIVE_HEAP, upload: true, ours: SENDING }),
    name: 'binary-64k-upload',
    title: `${usual.label} messages, from a client`,
    call: '`await send`',
    note: 'As in `binary-64k`, but the end that dials sends. `ws` is given a mask of zeros, so that neither has to mask its frames.',
  },
  ...otherSizes.map((size) => ({ ...blocks(size, LIVE_HEAP), note: `As for ${usual.label}.` })),
  ...SIZES.map((size) => ({
    ...blocks(size, { heap: 0, atLeast: 0.5 }),
    note: 'The processes hold nothing else. The heap of `ws` is then under 8 MiB, below which V8 starts no incremental collection.',
  })),
];

const besideLarge = {
  name: 'beside-large',
  title: 'Small messages beside a 50 MiB one',
  call: '`send`',
  note: 'One-way latency of a message each millisecond, from when it was due, while 50 MiB messages cross the same connection one after another. chanmesh has `limits.messageSize` raised to allow them.',
  rounds: 7,
  metrics: {
    p99: { label: 'p99 ms', lowerIsBetter: true },
    median: { label: 'median ms', lowerIsBetter: true },
    crossing: { label: 'ms for 50 MiB', lowerIsBetter: true },
  },
  contenders: lineUp(['chanmesh', 'chanmesh-ws', 'ws'], async (team, name, { quick }) => {
    const sender = team.spawn('beside-large', 'sender');
    const receiver = team.spawn('beside-large', 'receiver');
    await receiver('join', name, await sender('host', name));
    const crossings = quick ? 1 : 6;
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
  targets: () => ['chanmesh', 'chanmesh-ws'].map((subject) => ({ subject, versus: ['ws'], atMost: 1 / 5 })),
};

export const largeRows = [...binary, besideLarge];
