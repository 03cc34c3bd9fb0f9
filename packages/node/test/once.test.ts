import { mount } from '@chanmesh/proxy';
import { pathId, pathTemplate, roundRobin } from '@chanmesh/router';
import { dial, listen } from '../src/index.js';
import { newRouter, TCP } from './support/scene.js';

describe.each(['cbor', 'json'] as const)('across a link with %s', (codec) => {
  async function linked(options = {}) {
    const [near, far] = [newRouter(), newRouter()];
    await dial(near, (await listen(far, TCP, { codec })).url, { codec, ...options });
    return [near, far] as const;
  }

  test('a message with no payload arrives as undefined, also among others', async () => {
    const [near, far] = await linked();
    const tick = pathId<void>('/tick');
    const [first, rx] = [far.once(tick), far.attachReceiver('/*')];
    await far.settled();
    near.publish(tick);
    near.publish('/other', null);
    near.publish(tick);
    const got = [await first, await rx.recv(), await rx.recv(), await rx.recv()];
    expect(got).toStrictEqual([undefined, undefined, null, undefined]);
  });

  test('a loop of once loses no job although a local sender competes', async () => {
    const [near, far] = await linked();
    const sent = [near, far].map(async (router, index) => {
      const tx = router.attachSender('/jobs', { dispatch: roundRobin });
      await tx.sendAll([1, 2, 3].map((n) => 3 * index + n));
      await tx.close();
    });
    await Promise.all([near.settled(), far.settled()]);
    const got = [];
    while (got.length < 6) got.push(await far.once('/jobs'));
    expect(got.sort()).toEqual([1, 2, 3, 4, 5, 6]);
    await Promise.all(sent);
  });

  test('a job that is on its way when once is aborted is counted at its sender', async () => {
    const [near, far] = await linked();
    const tx = near.attachSender('/jobs', { dispatch: roundRobin });
    const stop = new AbortController();
    const waiting = far.once('/jobs', { signal: stop.signal }).catch(() => 'aborted');
    await tx.send(1);
    stop.abort();
    await expect(tx.close()).rejects.toMatchObject({ code: 'ERR_MESSAGES_LOST', count: 1 });
    expect(await waiting).toBe('aborted');
  });

  test.each([undefined, { delay: 1 }])(
    'each once takes one job, and none is lost or repeated (retry %p)',
    async (retry) => {
      const [near, far] = await linked();
      const tx = near.attachSender('/jobs', { dispatch: roundRobin, retry });
      const sent = tx.sendAll([1, 2, 3, 4, 5]).then(() => tx.close());
      const got = [];
      while (got.length < 5) got.push(await far.once('/jobs'));
      await sent;
      expect([got, near.stats().faults, far.stats().faults]).toEqual([[1, 2, 3, 4, 5], 0, 0]);
    },
  );

  test("a template's parameters come back exactly, through a mount", async () => {
    const [near, far] = await linked({ translator: mount('/far') });
    const [there, here] = [pathTemplate('/files/:name'), pathTemplate('/far/files/:name')];
    const names = ['', '..', '../a', '**', '{a,b}', '\\', '\ud800', '😀', '\ufeff', '%2F', '.env'];
    const messages = near.attachReceiver(here.pattern).messages();
    await near.settled();
    for (const name of names) far.publish(there({ name }), 0);
    for (const name of names) expect(here.params((await messages.next()).value.id)).toEqual({ name });
  });
});
