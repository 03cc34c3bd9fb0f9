import { call, channel, type SendEnd, serve } from '@chanmesh/rpc';
import { setTimeout as pause } from 'node:timers/promises';
import { aborted, collect, counter, deferred, each, first, never, newRouter, range } from './support.js';
import { topologies } from './topologies.js';

type Numbers = AsyncIterable<number>;
const timeout = (text: RegExp) => ({ code: 'ERR_TIMEOUT', message: expect.stringMatching(text) });

describe.each([topologies[0]!, topologies[2]!])('over %s', (_, build) => {
  test("a server's timeout fails the call and aborts its handler, but spares a stream in a reply", async () => {
    const { near, far } = await build();
    const reason = deferred<unknown>();
    serve(far, '/f', (hang, { signal }) => (hang ? aborted(signal).then(reason.resolve) : each([1, 2])), {
      timeout: 20,
    });
    await far.settled();
    const stream = await call<boolean, Numbers>(near, '/f', false);
    await expect(call(near, '/f', true)).rejects.toMatchObject(
      timeout(/server of \/f .* 20 ms. It may have run/),
    );
    expect([await reason.promise, await collect(stream)]).toMatchObject([timeout(/20 ms/), [1, 2]]);
  });

  test("a caller's idleTimeout ends a stream whose server has gone quiet, after the values that came", async () => {
    const { near, far } = await build();
    const told = deferred<unknown>();
    serve(far, '/f', async function* (_, { signal }) {
      void aborted(signal).then(told.resolve);
      yield* [1, 2];
      await never();
    });
    await far.settled();
    const stream = await call<unknown, Numbers>(near, '/f', 0, { idleTimeout: 200 });
    expect(await first(stream)).toBe(1);
    await told.promise;
    expect(await first(stream)).toBe(2);
    await expect(first(stream)).rejects.toMatchObject(timeout(/200 ms \(idleTimeout\)/));
  });

  test("a server's idleTimeout closes a stream that was begun and forgotten, and a send end that is not used", async () => {
    const { near, far } = await build();
    const source = counter();
    const [tx, rx] = channel();
    serve(far, '/f', () => ({ source, tx }), { idleTimeout: 200 });
    await far.settled();
    const reply = await call<unknown, { source: Numbers; tx: SendEnd }>(near, '/f');
    await first(reply.source);
    await source.closed;
    await expect(collect(reply.source)).rejects.toMatchObject(timeout(/idleTimeout/));
    await expect(first(rx)).rejects.toMatchObject(timeout(/idleTimeout/));
    await expect(reply.tx.send(1)).rejects.toMatchObject(timeout(/idleTimeout/));
  });
});

test('a channel that is read steadily outlasts its idleTimeout, though no credit is due', async () => {
  const router = newRouter();
  const source = counter();
  serve(router, '/f', () => source);
  let closed = false;
  void source.closed.then(() => (closed = true));
  const stream = await call<unknown, Numbers>(router, '/f', 0, { idleTimeout: 300, buffer: 100 });
  for (const n of range(20)) expect(await pause(25).then(() => first(stream))).toBe(n);
  expect(closed).toBe(false);
});

test('a timeout that is no duration is refused', async () => {
  const router = newRouter();
  expect(() => serve(router, '/f', never, { timeout: -1 })).toThrow(/timeout must be/);
  await expect(call(router, '/f', 0, { idleTimeout: '1s' as never })).rejects.toThrow(/idleTimeout must be/);
});
