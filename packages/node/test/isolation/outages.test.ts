// What is kept through an outage arrives, or those whom it concerns are told.
import { dial, listen } from '@chanmesh/node';
import { inbox, probe, upTo } from '../../../../tools/test-support/isolation/inbox.js';
import {
  cutEndsJustInTime,
  hubStaysAway,
  restartWithoutTab,
  tabNeverReturns,
} from '../../../../tools/test-support/isolation/outages.js';
import { inScene } from '../../../../tools/test-support/isolation/scene.js';
import { PATIENT, scaledTo } from '../../../../tools/test-support/isolation/timing.js';
import { unfinished, WAITING_TEST } from '../../../../tools/test-support/isolation/unfinished.js';
import { next, QUICKLY, TCP } from '../support/scene.js';

test.concurrent(
  'clients that are cut off for nine tenths of resumeTimeout all resume, and lose nothing',
  // The last tenth must be long enough for all of them on a busy machine.
  inScene((scene) => cutEndsJustInTime(scene, scaledTo(8000))),
);

test.concurrent(
  'a link resumes with a new token after an outage in which the old one expired',
  inScene(async (scene) => {
    const [hub, client] = [scene.router('hub'), scene.router('client')];
    const { url } = await listen(hub, TCP, {
      authenticate: ({ token }) => ({ identity: 'ann', expires: Number(token) }),
    });
    const line = await scene.line(url);
    const [up, down] = [inbox(hub, '/up'), inbox(client, '/down')];
    await dial(client, line.url, { ...QUICKLY, token: () => String(Date.now() + 3000) });

    line.down();
    client.publish('/up', 'queued');
    hub.publish('/down', 'queued');
    await scene.pause(4000);
    line.up();
    const { resumed } = await next(client, client.sys.connect);
    await probe(client, hub);
    await probe(hub, client);
    expect({ resumed, up: up.values, down: down.values, faults: scene.faultsAt() }).toEqual({
      resumed: true,
      up: ['queued'],
      down: ['queued'],
      faults: [],
    });
  }),
);

test.concurrent.each(['early', 'late'] as const)(
  'a subscriber gets what was published %s in a long absence of the only hub, or a fault',
  inScene((scene, when: 'early' | 'late') => hubStaysAway(scene, scaledTo(1500), when)),
);

describe('the only hub restarts, and a tab that wanted other ids never returns', () => {
  test.concurrent(
    'a publisher does not wait for the tab',
    inScene(async (scene) => {
      const { publisher, got } = await restartWithoutTab(scene, {
        listen: PATIENT,
        dial: { ...PATIENT, ...QUICKLY },
      });
      for (const n of upTo(2000)) publisher.publish('/x', n);
      const problems = await unfinished({
        caughtUp: () => publisher.caughtUp('/x'),
        'settled()': () => publisher.settled(),
        delivery: () => got.has(1999),
      });
      expect(problems).toEqual([]);
    }),
    WAITING_TEST,
  );

  test.concurrent(
    'nobody gets a fault when the tab is given up',
    inScene((scene) => tabNeverReturns(scene, scaledTo(3000))),
  );

  test.concurrent(
    'a publisher is told of just the messages that the tab wanted',
    inScene(async (scene) => {
      const { publisher, subscriber, got } = await restartWithoutTab(scene, scaledTo(3000));
      const told = next(publisher, publisher.sys.fault);
      for (const n of upTo(10)) publisher.publish(n < 3 ? '/other' : '/x', n);
      await told;
      await probe(subscriber, publisher);
      expect({
        got: got.values.length,
        counted: scene.countedAt(publisher),
        others: scene.faultsAt(subscriber),
      }).toEqual({
        got: 7,
        counted: 3,
        others: [],
      });
    }),
  );
});
