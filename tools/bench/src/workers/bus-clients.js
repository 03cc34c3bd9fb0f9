// A hub, or all of its clients, each of which has an id of its own and a place in a room.
import { dial, listen } from '@chanmesh/node';
import { strictRouter } from '../peers/strict-router.js';
import { costsOf } from './costs.js';
import { startInGroups } from './groups.js';
import { expectEqual, liveBytes, now, Tally } from './instruments.js';

const ROOMS = 50;
const ownId = (n) => `/clients/${n}`;
const roomId = (n) => `/rooms/${n % ROOMS}`;

let routers;
let tally;
let baseline;

/** Routers that were started earlier stay alive, through their sockets, and are no longer counted. */
async function reset() {
  routers = [];
  tally = new Tally();
  baseline = await liveBytes();
}

export async function startHub() {
  await reset();
  routers.push(strictRouter());
  return (await listen(routers[0], 'tcp://127.0.0.1:0')).url;
}

function receiveOnce(router, id) {
  let count = 0;
  router.subscribe(id, (value) => {
    expectEqual('The id that a message is for', value, id);
    expectEqual(`The number of messages on ${id}`, ++count, 1);
    tally.add();
  });
}

/** Gives the seconds until every client's subscriptions have taken effect. */
export async function startClients(url, size) {
  await reset();
  const began = now();
  routers = await startInGroups(size, async (n) => {
    const router = strictRouter();
    await dial(router, url);
    for (const id of [ownId(n), roomId(n)]) receiveOnce(router, id);
    await router.settled();
    return router;
  });
  return now() - began;
}

/** Each client publishes to the next, and one member of each room to the room. */
export async function publishOnce() {
  const delivered = tally.reach(2 * routers.length);
  const publish = (router, id) => router.publish(id, id);
  routers.forEach((router, n) => publish(router, ownId((n + 1) % routers.length)));
  routers.slice(0, ROOMS).forEach((router, n) => publish(router, roomId(n)));
  await delivered;
}

export const costs = () => costsOf(routers, baseline);
