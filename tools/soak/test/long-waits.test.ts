// These take long but little of the processor, so they all run at once.
import {
  cutEndsJustInTime,
  hubStaysAway,
  siteIsCutOff,
  tabNeverReturns,
} from '../../test-support/isolation/outages.js';
import { restartsOnSlowLine } from '../../test-support/isolation/rolling-restarts.js';
import { inScene } from '../../test-support/isolation/scene.js';
import { DEFAULTS } from '../../test-support/isolation/timing.js';
import { EVERYTHING, type Mix } from '../../test-support/isolation/traffic.js';
import { shareOf } from './share.js';

const RESTARTS = shareOf(10);
const OUTAGE_TEST = 150_000;

test.concurrent.each<Mix>(['publishes alone', EVERYTHING])(
  `${RESTARTS} rolling restarts with a round trip of 800 ms lose nothing and raise no fault, under %s`,
  inScene((scene, mix: Mix) => restartsOnSlowLine(scene, RESTARTS, mix, 800)),
  60_000 + 30_000 * RESTARTS,
);

test.concurrent.each(['early', 'late'] as const)(
  'a subscriber gets what was published %s in a 36 s absence of the only hub, or a fault',
  inScene((scene, when: 'early' | 'late') => hubStaysAway(scene, DEFAULTS, when)),
  OUTAGE_TEST,
);

test.concurrent(
  'nobody gets a fault for a tab that wanted other ids, and never returns after a restart',
  inScene((scene) => tabNeverReturns(scene, DEFAULTS)),
  OUTAGE_TEST,
);

test.concurrent(
  'a mounted site that is cut off for 72 s and returns raises no fault at another site',
  inScene((scene) => siteIsCutOff(scene, DEFAULTS, 'mounts', 'leaf')),
  OUTAGE_TEST,
);

test.concurrent(
  'twenty clients that are cut off for 27 s all resume, and lose nothing',
  inScene((scene) => cutEndsJustInTime(scene, DEFAULTS)),
  OUTAGE_TEST,
);
