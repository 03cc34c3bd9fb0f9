// The README's table: a few rows, each beside contenders that do the same work in the same shape.

const round = (value) => value.toLocaleString('en-US', { maximumSignificantDigits: 2 });
const perSecond = (count) => (count >= 995_000 ? `${round(count / 1e6)} million/s` : `${round(count)}/s`);
const thousands = ({ rate }) => perSecond(rate.median * 1e3);
const mebibytes = ({ rate }) => `${round(rate.median)} MiB/s`;
const microseconds = (first, second) => (figures) =>
  `${round(figures[first].median)} / ${round(figures[second].median)} µs`;

const NATS = { nats: 'NATS' };
const SOCKET_IO = { 'socket.io': 'Socket.IO' };
const WS = { ws: '`ws`' };
const STEADY_RIVALS = { ...NATS, redis: 'Redis', ...SOCKET_IO };

/** `ours` is the contender over TCP, `variant` ends its name, and `rivals` has the names to show. */
const HEADLINES = [
  {
    row: 'steady',
    work: 'Through a hub, one message each millisecond to a room of five: CPU at the hub / at the clients',
    rivals: STEADY_RIVALS,
    show: microseconds('hubCpu', 'clientsCpu'),
  },
  { row: 'steady', work: 'The same: p50 / p99', rivals: STEADY_RIVALS, show: microseconds('p50', 'p99') },
  {
    row: 'entities',
    work: 'Through a hub, a flood with a new id for each message',
    rivals: { ...NATS, ...SOCKET_IO },
  },
  { row: 'room-300', work: 'Through a hub, deliveries in a room of 300', rivals: { ...NATS, ...SOCKET_IO } },
  { row: 'calls-100-hub', work: 'Through a hub, 100 calls in flight', ours: 'chanmesh-hub', rivals: NATS },
  {
    row: 'small',
    work: 'Direct link, small objects',
    rivals: { ...WS, ...SOCKET_IO, 'bare-socket': 'batches on a bare socket' },
  },
  {
    row: 'binary-64k',
    work: 'Direct link, 64 KiB messages',
    rivals: { ...WS, ...SOCKET_IO },
    show: mebibytes,
  },
  {
    row: 'binary-64k',
    work: 'The same, with `tuneForLargeMessages()`',
    variant: '-tuned',
    rivals: {},
    show: mebibytes,
  },
  {
    row: 'publish-built',
    work: 'One process, to wildcard receivers',
    rivals: { eventemitter2: 'EventEmitter2' },
    show: ({ rate }) => perSecond(rate.median * 1e6),
  },
];

function cellsOf({ work, ours = 'chanmesh', variant = '', rivals, show = thousands }, { call, figures }) {
  const overWebSocket = figures[`${ours}-ws${variant}`];
  return [
    work,
    /`.*?`/.exec(call)[0],
    show(figures[ours + variant]),
    overWebSocket ? show(overWebSocket) : '',
    Object.entries(rivals)
      .map(([name, shown]) => `${shown} ${show(figures[name])}`)
      .join('; '),
  ];
}

/** Arrays of cells with the heading first. A row that has no saved figures is left out. */
export function headlineCells(rows) {
  const lines = HEADLINES.flatMap((headline) =>
    rows.filter(({ name }) => name === headline.row).map((row) => cellsOf(headline, row)),
  );
  return [['Work', 'Call', 'chanmesh', 'Over WebSocket', 'Others'], ...lines];
}

/** The machines that those figures come from. */
export function headlineMachines(rows) {
  const shown = rows.filter(({ name }) => HEADLINES.some(({ row }) => row === name));
  return [...new Set(shown.map(({ machine }) => machine))];
}
