// A hub, or all of its clients. Each `start` replaces the routers that are measured, and keeps earlier ones alive.
import { dial, listen } from '@chanmesh/node';
import { strictRouter } from '../peers/strict-router.js';
import { costsOf } from './costs.js';
import { startInGroups } from './groups.js';
import { expectEqual, liveBytes, now, Tally } from './instruments.js';

const range = (count) => Array.from({ length: count }, (_, n) => n);

/** For each client of a given size: the ids that it sends on, and the one that it receives. */
const layouts = {
  ring: (size) =>
    range(size).map((n) => ({ sends: [`/client/${n}`], receives: `/client/${(n + 1) % size}` })),
  crowd: (size) => range(size).map(() => ({ sends: ['/room'], receives: '/room' })),
  offers: (size) => [{ sends: range(size).map((n) => `/offered/${Math.floor(n / 100)}/${n % 100}`) }],
};

let routers;
let senders;
let tally;
let baseline;

async function reset() {
  routers = [];
  senders = [];
  tally = new Tally();
  baseline = await liveBytes();
}

/** Each sender sends its own number once. */
function receiveOn(router, id) {
  const counts = tally;
  const seen = new Set();
  router.subscribe(id, (number) => {
    if (seen.has(number)) throw new Error(`The message of sender ${number} arrived twice.`);
    seen.add(number);
    counts.add();
  });
}

export async function startHub(receives) {
  await reset();
  const router = strictRouter();
  routers.push(router);
  if (receives) receiveOn(router, receives);
  return (await listen(router, 'tcp://127.0.0.1:0')).url;
}

/** Gives the seconds until every sender has `peers` receivers and all has settled. */
export async function startClients(url, layout, size, peers) {
  const clients = layouts[layout](size);
  await reset();
  const began = now();
  const startClient = async ({ sends, receives }) => {
    const router = strictRouter();
    routers.push(router);
    await dial(router, url);
    if (receives) receiveOn(router, receives);
    for (const id of sends) senders.push(router.attachSender(id));
    await router.settled();
  };
  await startInGroups(clients.length, (n) => startClient(clients[n]));
  for (const sender of senders) if (sender.peers < peers) await sender.waitForPeers(peers);
  await Promise.all(routers.map((router) => router.settled()));
  const seconds = now() - began;
  for (const sender of senders) expectEqual(`The number of receivers of ${sender.id}`, sender.peers, peers);
  return seconds;
}

export const costs = () => costsOf(routers, baseline);

export async function sendOnce() {
  await Promise.all(senders.map((sender, number) => sender.send(number)));
}

export const expect = (deliveries) => tally.reach(deliveries);
