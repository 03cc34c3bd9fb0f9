// A hand-over goes by progress: a slow line, a busy host, a crowd or a dead bystander costs it nothing.
import { dial, listen } from '@chanmesh/node';
import { type Fate, startDoomedPeer } from '../../../../tools/test-support/isolation/doomed-peer.js';
import type { HubPair } from '../../../../tools/test-support/isolation/hub-pair.js';
import {
  restartsOnBusyHost,
  restartsOnSlowLine,
  restartUnderCrowd,
} from '../../../../tools/test-support/isolation/rolling-restarts.js';
import { inScene, type Scene } from '../../../../tools/test-support/isolation/scene.js';
import { PATIENT } from '../../../../tools/test-support/isolation/timing.js';
import { EVERYTHING, type Mix, startTraffic } from '../../../../tools/test-support/isolation/traffic.js';
import { unfinished, WAITING_TEST } from '../../../../tools/test-support/isolation/unfinished.js';
import { TCP } from '../support/scene.js';

const SLOW_TEST = 120_000;

/** Lets the hubs run only now and then, as a busy host does. No pause is as long as `timeouts.stall`. */
async function starve(scene: Scene, hubs: HubPair) {
  for (let turn = 0; ; turn++) {
    const hub = hubs.processes()[turn % 2]!;
    hub.kill('SIGSTOP');
    await scene.pause(400);
    hub.kill('SIGCONT');
  }
}

test.concurrent(
  'hubs that are starved of time restart in turn, and clients with both URLs or a balancer lose nothing',
  inScene((scene) => restartsOnBusyHost(scene, 2, (hubs) => void starve(scene, hubs))),
  SLOW_TEST,
);

test.concurrent.each<[number, Mix]>([
  [800, 'publishes alone'],
  [400, EVERYTHING],
])(
  'a client with a round trip of %d ms moves from a closing hub with no loss and no fault, under %s',
  inScene((scene, roundTrip: number, mix: Mix) => restartsOnSlowLine(scene, 1, mix, roundTrip)),
  SLOW_TEST,
);

const BYSTANDERS: { fate: Fate; kind: 'relay' | 'third hub'; lead: number; mix: Mix }[] = [
  { fate: 'dead', kind: 'relay', lead: 2000, mix: 'publishes alone' },
  { fate: 'dead', kind: 'third hub', lead: 2000, mix: 'publishes alone' },
  { fate: 'frozen', kind: 'relay', lead: 0, mix: EVERYTHING },
  { fate: 'frozen', kind: 'third hub', lead: 0, mix: EVERYTHING },
];

test.concurrent.each(BYSTANDERS)(
  'a hub closes beside a $kind that has been $fate for $lead ms, without waiting for it, and its client loses nothing',
  inScene(async (scene, { fate, kind, lead, mix }: (typeof BYSTANDERS)[number]) => {
    const [staying, closing] = [scene.router('staying'), scene.router('closing')];
    const urls = [(await listen(closing, TCP, PATIENT)).url, (await listen(staying, TCP, PATIENT)).url];
    await dial(closing, urls[1]!, PATIENT);
    const doomed = await startDoomedPeer(scene, {
      urls: kind === 'relay' ? [urls[1]!] : urls,
      relays: true,
      root: '/doomed',
      options: PATIENT,
    });
    const [mover, partner] = [scene.router('mover'), scene.router('partner')];
    await dial(mover, urls, PATIENT);
    await dial(partner, urls[1]!, PATIENT);
    const traffic = await startTraffic(scene, mover, partner, mix);
    await traffic.flowing();

    await doomed.becomes(fate);
    await scene.pause(lead);
    let flaws;
    const problems = await unfinished({ close: () => closing.close() });
    problems.push(...(await unfinished({ traffic: async () => (flaws = await traffic.stop()) })));
    expect({ problems, flaws, faults: scene.faultsAt() }).toEqual({
      problems: [],
      flaws: [],
      faults: [],
    });
  }),
  WAITING_TEST,
);

test(
  'four hundred clients move from a closing hub with no loss and no fault',
  inScene((scene) => restartUnderCrowd(scene, 400)),
  SLOW_TEST,
);
