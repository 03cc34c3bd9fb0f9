import { dial, listen, type Listener } from '@chanmesh/node';
import { checkCrowd } from '../../test-support/live-map/crowd.js';
import { sceneOf } from '../../test-support/live-map/scene.js';
import { describeInBrowser } from '../../test-support/browser.js';
import { shareOf } from './share.js';

const CLIENTS = Math.max(3, shareOf(1000));

describeInBrowser('the live map', (open) => {
  const scene = sceneOf(open);

  test(`is legible with ${CLIENTS} clients on sockets`, () => {
    let listener: Listener | undefined;
    return checkCrowd(scene, CLIENTS, async (hub, name) => {
      listener ??= await listen(hub, 'tcp://127.0.0.1:0');
      const client = scene.routerNamed(name, false);
      await dial(client, listener.url);
      return client;
    });
  }, 180_000);
});
