import { calibrate } from '../harness/calibrate.js';
import { lineUp, prepare } from './contenders.js';

const OURS = ['chanmesh', 'chanmesh-ws'];
const PEERS = ['capnweb', 'socket.io', 'nats'];

const calls = (inFlight) => ({
  name: `calls-${inFlight}`,
  title: `Calls, ${inFlight} in flight`,
  note: "A small object each way between two processes: Cap'n Web over a WebSocket, Socket.IO acknowledgements, and NATS requests through nats-server.",
  page: 'performance',
  charted: true,
  rounds: 21,
  metrics: { rate: { label: 'thousand calls/s' } },
  contenders: lineUp([...OURS, ...PEERS], async (team, name, { quick }) => {
    const { peer, options } = await prepare(team, name);
    const server = team.spawn('calls', 'server');
    const caller = team.spawn('calls', 'caller');
    await caller('connect', peer, await server('serve', peer, options));
    if (!quick) await caller('run', 5000, inFlight);
    return calibrate((count) => caller('run', count, inFlight), { seconds: 0.1, scale: 1e-3, quick });
  }),
  targets: () => OURS.map((subject) => ({ subject, versus: PEERS, atLeast: 1 })),
});

export const callRows = [calls(1), calls(100)];
