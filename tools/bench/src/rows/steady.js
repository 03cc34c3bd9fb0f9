import { startBus } from './bus-contenders.js';
import { lineUp } from './contenders.js';

const OURS = ['chanmesh', 'chanmesh-ws'];
const [CLIENTS, ROOM_SIZE] = [200, 5];
const [WARM_UP, ROUND] = [5000, 3000];
const microseconds = (label) => ({ label, lowerIsBetter: true });

const metrics = {
  hubCpu: microseconds('µs of CPU at the hub'),
  clientsCpu: microseconds('µs of CPU at the clients'),
  p50: microseconds('p50 µs'),
  p99: microseconds('p99 µs'),
};

export const steady = {
  name: 'steady',
  title: 'One message at a time',
  call: '`publish`',
  note: 'There are 200 clients in rooms of five. They share a process, and each has its own connection to the hub. Each millisecond one of them publishes a small object to its room. CPU time is for one publish with its four deliveries, and latency is from the publish to a handler. Each round has fresh processes, and measures 3 s that follow 5 s of the same traffic. Only Redis sends a message back to its publisher, which it cannot be told not to. `bun` is the WebSocket server of Bun, with `ws` clients.',
  metrics,
  speeds: Object.keys(metrics),
  rounds: 5,
  // V8 shrinks the heap of a process that waits for its turn, which one with steady traffic never does.
  contenders: lineUp(
    [...OURS, 'nats', 'redis', 'socket.io', 'bun', 'bare-lines'],
    (team, name, { quick }) =>
      async () => {
        const bus = await startBus(team, name, { echo: false });
        const clients = team.spawn('bus-steady', 'clients');
        await clients('join', bus.peer, bus.subscriberUrl, CLIENTS, ROOM_SIZE);
        if (!quick) await clients('publishSteadily', WARM_UP);
        const count = quick ? 200 : ROUND;
        const before = await bus.cpuSeconds();
        const figures = await clients('publishSteadily', count);
        const hubCpu = (1e6 * ((await bus.cpuSeconds()) - before)) / count;
        await team.stop();
        return { ...figures, hubCpu };
      },
  ),
  targets: () =>
    OURS.flatMap((subject) =>
      Object.keys(metrics).flatMap((metric) => [
        { subject, metric, versus: ['nats'], atMost: 1 },
        ...(subject === 'chanmesh' && metric !== 'p99' ? [{ subject, metric, versus: ['bare-lines'] }] : []),
      ]),
    ),
};
