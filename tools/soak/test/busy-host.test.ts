import { join } from 'node:path';
import { restartsOnBusyHost } from '../../test-support/isolation/rolling-restarts.js';
import { inScene } from '../../test-support/isolation/scene.js';
import { shareOf } from './share.js';

const RESTARTS = shareOf(200);
const TIME_LIMIT = 60_000 + 3000 * RESTARTS;

test(
  `${RESTARTS} rolling restarts beside two busy loops lose nothing and raise no fault`,
  inScene((scene) => {
    const busyLoop = () => scene.start(join(__dirname, 'fixtures/busy-loop.js'), String(TIME_LIMIT));
    return restartsOnBusyHost(scene, RESTARTS, () => Promise.all([busyLoop(), busyLoop()]));
  }),
  TIME_LIMIT,
);
