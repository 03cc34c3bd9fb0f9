import { peakMebibytes } from '../harness/memory.js';
import { lineUp } from './contenders.js';

const MIB = 2 ** 20;
const cost = (label) => ({ label, lowerIsBetter: true });

const rooms = {
  chanmesh: { peer: 'chanmesh', scheme: 'tcp' },
  'chanmesh-ws': { peer: 'chanmesh', scheme: 'ws' },
  'socket.io': { peer: 'socket-io' },
};

const presence = ({ inTurn, note, ...naming }) => ({
  ...naming,
  note: `${note} The time runs until each has been told of all. The members share a process, and each has its own connection, made beforehand. chanmesh members \`hold\` an entry and loop over a \`watch\`. The Socket.IO hub answers a join with the list, and broadcasts it to the rest. Live memory is what the joins add, after garbage collection.`,
  call: '`hold` and `watch`',
  rounds: 3,
  stepLimit: 90,
  firstRoundOnly: ['socket.io'],
  metrics: {
    seconds: cost('seconds to settle'),
    hubPeak: cost('peak MiB at the hub'),
    hubLive: cost('live MiB at the hub'),
    membersPeak: cost('peak MiB of all members'),
    membersLive: cost('live MiB of all members'),
  },
  // Each round has fresh processes, so that a peak is its own.
  contenders: lineUp(Object.keys(rooms), (team, name, { quick }) => async () => {
    const { peer, ...options } = rooms[name];
    const both = [team.spawn('presence', 'hub'), team.spawn('presence', 'members')];
    const [hub, members] = both;
    const ask = (method) => Promise.all(both.map((each) => each(method)));
    await members('connect', peer, await hub('startHub', peer, options), quick ? 60 : 1000);
    const before = await ask('liveBytes');
    const seconds = await members('join', inTurn);
    const [hubPeak, membersPeak] = (await ask('pid')).map(peakMebibytes);
    const [hubLive, membersLive] = (await ask('liveBytes')).map((bytes, at) => (bytes - before[at]) / MIB);
    await members('check');
    await team.stop();
    return { seconds, hubPeak, hubLive, membersPeak, membersLive };
  }),
  targets: () => [
    ...['chanmesh', 'chanmesh-ws'].flatMap((subject) => [
      { subject, versus: ['socket.io'], atMost: 1 },
      { subject, metric: 'hubPeak', versus: ['socket.io'], atMost: 2 },
    ]),
    { subject: 'chanmesh-ws', metric: 'membersPeak', versus: ['socket.io'] },
  ],
});

const holding = (count, quick) => async (team) => {
  const hub = team.spawn('presence', 'hub');
  const [holder, watcher] = ['holder', 'watcher'].map((role) => team.spawn('held-entries', role));
  const url = await hub('startHub', 'chanmesh', { scheme: 'tcp' });
  await Promise.all([holder('connect', url), watcher('connect', url)]);
  await watcher('startWatching');
  const live = async () =>
    (await Promise.all([hub, holder, watcher].map((each) => each('liveBytes')))).reduce((a, b) => a + b);
  let changes = 0;
  const timed = async (method, size) => {
    const [ended, began] = await Promise.all([
      watcher('expect', (changes += count), size),
      holder(method, count),
    ]);
    return 1000 * (ended - began);
  };
  const round = async () => {
    const held = await timed('holdAll', count);
    const full = await live();
    const closed = await timed('closeAll', 0);
    return { held, closed, memory: (full - (await live())) / MIB };
  };
  // Both sizes warm up with as many entries.
  while (!quick && changes < 200_000) await round();
  return round;
};

const heldEntries = {
  name: 'held-entries',
  title: '100,000 held entries beside 10,000',
  note: 'One client holds a small object on each of many ids, and another watches them all through a hub. The first then closes them. Memory is what that frees in the three processes together.',
  call: '`hold` and `watch`',
  stepLimit: 60,
  metrics: { held: cost('ms to hold'), closed: cost('ms to close'), memory: cost('live MiB') },
  contenders: ({ quick }) => ({
    'chanmesh-10000': holding(quick ? 1000 : 10_000, quick),
    'chanmesh-100000': holding(quick ? 10_000 : 100_000, quick),
  }),
  targets: () =>
    ['held', 'closed', 'memory'].map((metric) => ({
      subject: 'chanmesh-100000',
      metric,
      versus: ['chanmesh-10000'],
      atMost: 12,
    })),
};

export const stateRows = [
  presence({
    name: 'presence',
    title: 'Presence: 1,000 members join at once',
    note: 'All join one room in the same turn.',
    inTurn: false,
  }),
  presence({
    name: 'presence-in-turn',
    title: 'Presence: 1,000 members join one by one',
    note: 'Each joins the room when the one before it has its list.',
    inTurn: true,
  }),
  heldEntries,
];
