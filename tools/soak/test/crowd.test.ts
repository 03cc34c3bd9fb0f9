import { restartUnderCrowd } from '../../test-support/isolation/rolling-restarts.js';
import { inScene } from '../../test-support/isolation/scene.js';
import { shareOf } from './share.js';

const CLIENTS = shareOf(2000);

test(
  `a rolling restart under ${CLIENTS} clients loses nothing and raises no fault`,
  inScene((scene) => restartUnderCrowd(scene, CLIENTS)),
  300_000,
);
