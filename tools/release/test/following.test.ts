import { explain, revealLinks } from '@chanmesh/ui';
import { type Build, current, load, releases } from './support/releases.js';

const headers = { tenant: 'acme' };

describe.each(releases)('$commit', (release) => {
  const released = load(release);

  /** A current sender and a current hub, with a released client. */
  async function mesh(codec: 'cbor' | 'json' = 'cbor') {
    const [sender, hub] = [new current.router.Router(), new current.router.Router({ name: 'hub' })];
    const old = new released.router.Router({ name: 'old' });
    const faults: unknown[] = [];
    const { url } = await current.node.listen(hub, 'tcp://127.0.0.1:0', { codec });
    const dial = (build: Build, router: typeof hub) => build.node.dial(router, url, { codec });
    await Promise.all([dial(current, sender), dial(released, old)]);
    for (const each of [sender, hub, old]) each.subscribe(each.sys.fault, (fault) => void faults.push(fault));
    const close = async () => {
      for (const each of [sender, old, hub]) await each.close();
      expect(faults).toEqual([]);
    };
    return { sender, hub, old, [Symbol.asyncDispose]: close };
  }

  test.each(['cbor', 'json'] as const)(
    'gets messages and calls without their headers, in %s',
    async (codec) => {
      await using scene = await mesh(codec);
      const { sender, hub, old } = scene;
      const [bare, whole] = [old.attachReceiver('/a', { keepOpen: true }), hub.attachReceiver('/a')];
      released.rpc.serve(old, '/double', (n: number) => n * 2);
      await old.settled();
      sender.publish('/a', { n: 1 }, { headers });
      expect(await bare.recv()).toStrictEqual({ n: 1 });
      await sender.attachSender('/a').send({ n: 2 }, { headers });
      expect(await bare.recv()).toStrictEqual({ n: 2 });
      expect(await current.rpc.call(sender, '/double', 4, { headers })).toBe(8);
      expect((await whole.messages().next()).value).toMatchObject({ value: { n: 1 }, headers });
      const outcomes = [];
      for await (const { from, value } of current.rpc.callAll(sender, '/double', 1))
        outcomes.push([from?.name, value]);
      expect(outcomes).toEqual([['old', 2]]);
    },
  );

  test('is counted in an explanation, and is not troubled by it or by a tap', async () => {
    await using scene = await mesh();
    const { sender, hub, old } = scene;
    revealLinks(hub);
    old.subscribe('/a', () => undefined);
    const seen = new Promise((resolve) => sender.tap('/b', (value, id) => resolve([value, id.from?.name])));
    await Promise.all([old.settled(), sender.settled()]);
    expect((await explain(sender, '/a')).receivers).toBe(1);
    // What a router with no bus publishes goes on streams, of which its neighbour makes no copies.
    const publisher = release.protocol > 1 ? old : hub;
    publisher.publish('/b', 1);
    expect(await seen).toEqual([1, publisher.name]);
  });
});
