/** The contenders between processes: their module in `peers/`, their export of `workers/broker.js`, and options. */
const networked = {
  chanmesh: { peer: 'chanmesh' },
  'chanmesh-ws': { peer: 'chanmesh', options: { scheme: 'ws' } },
  'chanmesh-publish': { peer: 'chanmesh', options: { publishes: true } },
  'chanmesh-ws-publish': { peer: 'chanmesh', options: { scheme: 'ws', publishes: true } },
  'chanmesh-hub': { peer: 'chanmesh', broker: 'chanmesh' },
  'chanmesh-nats': { peer: 'chanmesh-nats', broker: 'nats' },
  'bare-socket': { peer: 'bare-socket' },
  nats: { peer: 'nats', broker: 'nats' },
  ws: { peer: 'ws' },
  zeromq: { peer: 'zeromq' },
  'socket.io': { peer: 'socket-io' },
  mqtt: { peer: 'mqtt', broker: 'aedes' },
  capnweb: { peer: 'capnweb' },
};

/** Gives the module of a contender and the options of its listening end, with its broker started if it has one. */
export async function prepare(team, name, echo = false) {
  const { peer, broker, options } = networked[name];
  const url = broker && (await team.spawn('broker')(broker, { echo })).url;
  return { peer, options: { ...options, url, echo } };
}

/** Makes a row's `contenders` from names and one `start(team, name, settings)`. */
export function lineUp(names, start) {
  return (settings) => Object.fromEntries(names.map((name) => [name, (team) => start(team, name, settings)]));
}
