import { calibrate } from '../harness/calibrate.js';
import { lineUp, prepare } from './contenders.js';

const DIRECT = {
  suffix: '',
  way: 'over a direct link',
  ours: ['chanmesh', 'chanmesh-ws'],
  peers: ['capnweb', 'socket.io'],
  note: "A small object each way between two processes, beside Cap'n Web over a WebSocket and Socket.IO acknowledgements.",
};

const BROKERED = {
  suffix: '-hub',
  way: 'through a hub or broker',
  ours: ['chanmesh-hub'],
  peers: ['nats'],
  note: 'A small object each way, with a third process between the caller and the server, beside NATS requests.',
};

const calls = (inFlight, { suffix, way, ours, peers, note }) => ({
  name: `calls-${inFlight}${suffix}`,
  title: `Calls, ${inFlight} in flight, ${way}`,
  call: '`call`',
  note,
  rounds: 21,
  metrics: { rate: { label: 'thousand calls/s' } },
  contenders: lineUp([...ours, ...peers], async (team, name, { quick }) => {
    const { peer, options } = await prepare(team, name);
    const server = team.spawn('calls', 'server');
    const caller = team.spawn('calls', 'caller');
    await caller('connect', peer, await server('serve', peer, options));
    if (!quick) await caller('run', 5000, inFlight);
    return calibrate((count) => caller('run', count, inFlight), { seconds: 0.1, scale: 1e-3, quick });
  }),
  targets: () => ours.map((subject) => ({ subject, versus: peers, atLeast: 1 })),
});

export const callRows = [1, 100].flatMap((inFlight) => [calls(inFlight, DIRECT), calls(inFlight, BROKERED)]);
