import { calibrate } from '../harness/calibrate.js';
import { lineUp } from './contenders.js';

// Many short rounds, because a shared machine changes its speed from one second to the next.
const ROUND = { seconds: 0.05, scale: 1e-6 };
const rounds = 31;
const metrics = { rate: { label: 'million sends/s' } };

function emitters(family, names, options) {
  return lineUp(names, async (team, name, { quick }) => {
    const worker = team.spawn('emit');
    await worker('start', family, name, options);
    return calibrate((count) => worker('run', count), { ...ROUND, quick });
  });
}

const OURS = ['chanmesh', 'chanmesh-wildcard'];
const EMITTERS = ['bare-loop', 'tseep', 'tseep-per-topic', 'node-events', 'eventemitter3', 'rxjs'];

const trySend = (receivers) => ({
  name: `try-send-${receivers}`,
  title: `trySend to ${receivers === 1 ? 'one handler' : `${receivers} handlers`}`,
  call: '`trySend`',
  note: '64 topics in turn. A chanmesh sender is bound beforehand; an emitter looks its topic up by name, except `tseep-per-topic`, which has an emitter for each. For several handlers tseep generates a function with a call site for each, where chanmesh loops and checks after each call whether a handler has changed anything.',
  rounds,
  metrics,
  contenders: emitters('exact', [...OURS, ...EMITTERS], { receivers }),
  targets: () => [
    ...OURS.map((subject) => ({ subject, versus: ['tseep'], atLeast: 1 })),
    { subject: 'chanmesh', versus: ['tseep-per-topic'] },
  ],
});

const MATCHERS = ['eventemitter2', 'mqemitter'];

const publish = {
  name: 'publish',
  title: 'publish to wildcard receivers',
  call: '`publish`',
  note: '64 constant topic strings in turn, each matched by one of 64 patterns.',
  rounds,
  metrics,
  contenders: emitters('wildcard', ['chanmesh', ...MATCHERS], { receivers: 1 }),
  targets: () => [{ subject: 'chanmesh', versus: MATCHERS, atLeast: 10 }],
};

const publishBuilt = {
  ...publish,
  name: 'publish-built',
  title: 'publish, building each topic string',
  note: '64 topics in turn, each matched by one of 64 patterns. The string is put together at every call, so that its hash is not cached.',
  contenders: emitters('wildcard', ['chanmesh', ...MATCHERS], { receivers: 1, fresh: true }),
  targets: () => [{ subject: 'chanmesh', versus: MATCHERS }],
};

const ITERATORS = ['events.on', 'events.on-paused'];

const iterate = {
  name: 'iterate',
  title: 'await send into for await',
  call: '`await send`',
  note: 'A message costs chanmesh two awaits. With `events.on` the producer awaits after each emit. With `events.on-paused` it waits only when told to pause, at 32 messages. `bare-await` is the least that the two loops can cost: it has no channel, and a value is always ready.',
  rounds,
  metrics,
  contenders: lineUp(['chanmesh', 'bare-await', ...ITERATORS], (team, name, { quick }) => {
    const worker = team.spawn('iterate');
    return calibrate((count) => worker('run', name, count), { ...ROUND, quick });
  }),
  targets: () => [
    { subject: 'chanmesh', versus: ['events.on'] },
    { subject: 'chanmesh', versus: ['events.on-paused'], atLeast: 1 },
    { subject: 'bare-await', versus: ['events.on-paused'] },
  ],
};

export const inProcessRows = [trySend(1), trySend(10), publish, publishBuilt, iterate];
