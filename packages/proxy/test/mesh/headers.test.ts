import { cbor, type Codec, json } from '@chanmesh/link';
import { Packer, stripHeaders, unpack, Unreadable } from '@chanmesh/link/extension';
import { connect, mount } from '@chanmesh/proxy';
import { pathId, type Router, roundRobin } from '@chanmesh/router';
import { checkHeaders, valueOf, withHeaders } from '@chanmesh/router/base';
import { isJob } from '@chanmesh/router/extension';
import fc from 'fast-check';
import { z } from 'zod';
import { RawPeer } from './raw-peer.js';
import { allFaults, Inbox, link, range, router, settle } from './scene.js';

const LIMITS = { messageSize: 2 ** 20, nesting: 50 };
const headers = { tenant: 'acme', 'odd \r\n:': '\0\ud800東', from: 'root' };
const custom: Codec = {
  name: 'custom',
  encode: (value) => json.encode(value),
  decode: (bytes) => json.decode(bytes),
};

function arrivals(on: Router, id: Parameters<Router['subscribe']>[0]) {
  const inbox = new Inbox<unknown[]>();
  on.subscribe(id, (value, _id, ...rest) => inbox.add([value, ...rest]));
  return inbox;
}

test.each([
  ['cbor', 'cbor'],
  ['cbor', 'json'],
  ['json', custom],
] as const)(
  'they cross a relay and a mount untouched (%#), alone or among bare messages',
  async (first, second) => {
    const [site, hub, far, near] = ['site', 'hub', 'far', 'near'].map((name) => router(name)) as [
      Router,
      Router,
      Router,
      Router,
    ];
    await link(site, hub, { codec: first }, { codec: first, translator: mount('/site') });
    await link(hub, far, { codec: second }, { codec: second });
    await connect(far, near);
    const inboxes = [hub, far, near].map((each) => arrivals(each, '/site/a'));
    const tx = site.attachSender('/a');
    await settle();
    const values = range(40).map((n) => (n % 3 === 0 ? [{ n }, headers] : [{ n }]));
    const expected = [[undefined, headers], ...values, ...values];
    site.publish('/a', undefined, { headers });
    await settle();
    for (const [value, given] of values) site.publish('/a', value, { headers: given as never });
    await settle();
    for (const [value, given] of values) await tx.send(value, { headers: given as never });
    for (const inbox of inboxes) expect(await inbox.until(expected.length)).toEqual(expected);
    expect(allFaults()).toEqual([]);
  },
);

test('a lone message to a leaf has them, and they do not change who it is from', async () => {
  const [a, b] = [router('a'), router('b')];
  await link(a, b);
  const inbox = new Inbox();
  b.subscribe('/a', (_value, id, given) => inbox.add({ from: id.from!.name, given }));
  for (const count of [1, 2, 3]) {
    await settle();
    a.publish('/a', count, { headers });
    await inbox.until(count);
  }
  expect(inbox.values).toEqual(range(3).map(() => ({ from: 'a', given: headers })));
});

test('a schema and `allowMessage` see the bare value', async () => {
  const [a, b] = [router('a'), router('b')];
  const allowMessage = jest.fn(() => true);
  await link(a, b, {}, { allowMessage });
  const inbox = arrivals(b, pathId('/a', { schema: z.number().transform(async (n) => n + 1) }));
  await settle();
  a.publish('/a', 1, { headers });
  expect(await inbox.until(1)).toEqual([[2, headers]]);
  expect(allowMessage).toHaveBeenCalledWith(1, expect.anything(), headers);
});

test('a job keeps them when its worker is lost, and is known for a job', async () => {
  const [boss, first, second] = [router('boss'), router('first'), router('second')];
  const { proxyA } = await link(boss, first);
  await link(boss, second);
  const started = new Inbox();
  first.subscribe('/job', () => (started.add(true), proxyA.closed));
  const tx = boss.attachSender('/job', { dispatch: roundRobin, retry: { delay: 0 } });
  await tx.send(1, { headers });
  await started.until(1);
  const inbox = new Inbox();
  second.subscribe('/job', (value, id, given) => inbox.add([value, isJob(id), given]));
  proxyA.abort();
  expect(await inbox.until(1)).toEqual([[1, true, headers]]);
});

test("they count toward a link's messageSize", async () => {
  const [a, b] = [router('a'), router('b')];
  await link(a, b, { limits: { messageSize: 2000 } });
  arrivals(b, '/a');
  const tx = a.attachSender('/a');
  await tx.waitForPeers();
  await expect(tx.send('x'.repeat(1500), { headers: { a: 'x'.repeat(1500) } })).rejects.toMatchObject({
    code: 'ERR_TOO_LARGE',
  });
});

test('a peer of version 2 gets the message without them', async () => {
  const hub = router('hub');
  const { peer } = await RawPeer.linkTo(hub, {}, 2);
  peer.send({ op: 'subscribe', id: '"/a"' });
  await peer.sync();
  hub.publish('/a', { n: 1 }, { headers });
  hub.publish('/a', { n: 2 });
  expect((await peer.hear('run')).batch.decode(LIMITS)).toStrictEqual([{ n: 1 }, { n: 2 }]);
});

describe('in a pack', () => {
  const text = fc.string({ unit: fc.nat(0xffff).map((unit) => String.fromCharCode(unit)), maxLength: 40 });
  const anyHeaders = fc
    .dictionary(
      text.filter((name) => name !== ''),
      text,
      { maxKeys: 4 },
    )
    .map(checkHeaders);
  const value = fc.oneof(
    fc.integer(),
    fc.string({ maxLength: 300 }),
    fc.record({ a: fc.integer() }, { noNullPrototype: true }),
  );

  test.each([cbor, json])('any come back, and stripping them leaves the values ($name)', (codec) => {
    const property = fc.property(fc.array(fc.tuple(value, anyHeaders)), (pairs) => {
      const messages = pairs.map(([each, given]) => withHeaders(each, given));
      const packer = new Packer(codec);
      for (const message of messages) packer.add(message, LIMITS);
      const pack = packer.take();
      expect(unpack(codec, pack, pairs.length, LIMITS)).toEqual(messages);
      expect(unpack(codec, stripHeaders(pack), pairs.length, LIMITS)).toEqual(messages.map(valueOf));
    });
    fc.assert(property, { seed: 1, numRuns: 200 });
  });

  test('the bytes are those of the wire page', () => {
    const packer = new Packer(cbor);
    packer.add(withHeaders(1, { a: 'b' }), LIMITS);
    expect(Buffer.from(packer.take()).toString('hex')).toBe('2f097b2261223a2262227d01');
  });

  test.each(['{"a":1}', '["a"]', '{"a', `{"a":"${'x'.repeat(9000)}"}`])(
    'bad ones (%#) spoil only their message',
    (bad) => {
      const varint = (n: number): number[] => (n < 128 ? [n] : [(n & 127) | 128, ...varint(n >> 7)]);
      const content = [...varint(bad.length), ...Buffer.from(bad), 1];
      const pack = Uint8Array.from([...varint(content.length * 4 + 3), ...content, 4, 2]);
      expect(unpack(cbor, pack, 2, LIMITS)).toEqual([expect.any(Unreadable), 2]);
    },
  );

  test('stripping any bytes neither throws nor grows them', () => {
    const property = fc.property(
      fc.uint8Array({ maxLength: 60 }),
      (pack) => stripHeaders(pack).length <= pack.length,
    );
    fc.assert(property, { seed: 1, numRuns: 3000 });
  });
});
