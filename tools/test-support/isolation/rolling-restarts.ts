// Stories of two linked hubs that restart in turn. Each is told briefly in `npm test`, and at length in the soak.
import { dial } from '@chanmesh/node';
import { once } from 'node:events';
import { startBalancer } from '../balancer.js';
import { TCP, WS } from '../loopback.js';
import { type HubPair, startHubPair } from './hub-pair.js';
import { fixture, type Scene } from './scene.js';
import { EVERYTHING, type Mix, startTraffic } from './traffic.js';

async function clientOf(scene: Scene, name: string, urls: string[]) {
  const router = scene.router(name);
  await dial(router, urls);
  return router;
}

async function restartInTurn(hubs: HubPair, restarts: number, flowing: () => Promise<unknown>) {
  for (let round = 0; round < restarts; round++) {
    await flowing();
    await hubs.restart(round % 2);
  }
}

/** One pair of clients has both URLs, and another has one URL with a balancer behind it. `burden` makes the host busy. */
export async function restartsOnBusyHost(scene: Scene, restarts: number, burden: (hubs: HubPair) => unknown) {
  const hubs = await startHubPair(scene, WS);
  const balancer = await startBalancer(hubs.urls);
  scene.atEnd(() => balancer.close());
  const pairOn = async (name: string, urls: string[]) => {
    const here = await clientOf(scene, `${name}, here`, urls);
    const there = await clientOf(scene, `${name}, there`, urls.toReversed());
    return startTraffic(scene, here, there, EVERYTHING, `/${name}`);
  };
  const [listed, balanced] = [await pairOn('listed', hubs.urls), await pairOn('balanced', [balancer.url])];

  await burden(hubs);
  await restartInTurn(hubs, restarts, () => Promise.all([listed.flowing(), balanced.flowing()]));
  const flaws = (await Promise.all([listed.stop(), balanced.stop()])).flat();
  expect({ flaws, faults: [...scene.faultsAt(), ...hubs.faults()] }).toEqual({ flaws: [], faults: [] });
}

/** One client is far from both hubs, and is always at the one that closes next. */
export async function restartsOnSlowLine(scene: Scene, restarts: number, mix: Mix, roundTrip: number) {
  const hubs = await startHubPair(scene, WS);
  const lines = await Promise.all(hubs.urls.map((url) => scene.line(url, roundTrip)));
  const far = await clientOf(
    scene,
    'far',
    lines.map(({ url }) => url),
  );
  const near = await clientOf(scene, 'near', hubs.urls.toReversed());
  const traffic = await startTraffic(scene, far, near, mix);

  await restartInTurn(hubs, restarts, traffic.flowing);
  const flaws = await traffic.stop();
  expect({ flaws, faults: [...scene.faultsAt(), ...hubs.faults()] }).toEqual({ flaws: [], faults: [] });
}

/** All the clients are at the hub that closes. A publisher at the other goes on meanwhile. */
export async function restartUnderCrowd(scene: Scene, clients: number) {
  const hubs = await startHubPair(scene, TCP);
  const crowd = await scene.start(fixture('crowd.js'), String(clients), ...hubs.urls);
  const publisher = await clientOf(scene, 'publisher', hubs.urls.toReversed());

  let sent = 0;
  const publishUntil = async (end: Promise<unknown>) => {
    const over = end.then(() => true);
    do publisher.publish('/news', sent++);
    while (!(await Promise.race([over, scene.pause(250)])));
  };
  publisher.publish('/news', sent++);
  await publisher.settled();
  await publishUntil(hubs.restart(0));
  const tallied = once(crowd.output, 'line');
  crowd.child.stdin.write(`${sent}\n`);
  await publishUntil(tallied);

  const [tally] = await tallied;
  expect({ crowd: JSON.parse(tally), faults: [...scene.faultsAt(), ...hubs.faults()] }).toEqual({
    crowd: { lost: 0, doubled: 0, faults: {} },
    faults: [],
  });
}
