// The hub of the restart row, or all of its clients. Each client has an id of its own and a place in a room.
import { dial, listen } from '@chanmesh/node';
import { strictRouter } from '../peers/strict-router.js';
import { startInGroups } from './groups.js';
import { expectEqual, Tally } from './instruments.js';

export { cpuSeconds } from './instruments.js';

const ROOMS = 50;
const ownId = (n) => `/clients/${n}`;

let hub;

export async function startHub(url = 'tcp://127.0.0.1:0') {
  return (await listen((hub = strictRouter()), url)).url;
}

export const closeHub = () => hub.close();

const [links, deliveries] = [new Tally(), new Tally()];
let routers;

export async function startClients(url, size) {
  routers = await startInGroups(size, async (n) => {
    const router = strictRouter();
    router.subscribe(router.sys.ready, () => links.add());
    router.subscribe(`/rooms/${n % ROOMS}`, () => undefined);
    router.subscribe(ownId(n), (value) => {
      expectEqual('The id that a message is for', value, ownId(n));
      deliveries.add();
    });
    await dial(router, url);
    return router;
  });
}

/** Each client publishes to the next. */
export function publishOnce() {
  routers.forEach((router, n) => {
    const id = ownId((n + 1) % routers.length);
    router.publish(id, id);
  });
}

/** Waits until each client has been linked, and has had a message, so many times. */
export async function expect(times) {
  await Promise.all([links, deliveries].map((tally) => tally.reach(times * routers.length)));
  await Promise.all(routers.map((router) => router.settled()));
}
