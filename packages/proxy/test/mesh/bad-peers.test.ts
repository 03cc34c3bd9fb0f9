import { ByteWriter } from '@chanmesh/link/extension';
import type { ConnectRemoteOptions } from '@chanmesh/proxy';
import fc from 'fast-check';
import { Addresses } from '../../src/wire/addresses.js';
import { Batch, Pack } from '../../src/wire/batch.js';
import { writeOp } from '../../src/wire/op-format.js';
import { versionOf } from '../../src/wire/codes.js';
import { FIELDS, type Op, Reason, Status, Traits } from '../../src/wire/ops.js';
import { encodeHeld } from '../../src/wire/records.js';
import { batchOf, RawPeer } from './raw-peer.js';
import { thorough } from '../../../../tools/test-support/thorough.js';
import { collect, faultsOf, link, range, router, sendAndClose, settle } from './scene.js';

/** A hub with an honest client that sends on /honest, and one that receives /honest and /raw. */
async function hubWith(options: ConnectRemoteOptions = {}, version = 1) {
  const [hub, talker, listener] = [router('hub'), router('talker'), router('listener')];
  await link(hub, talker);
  const toListener = await link(hub, listener);
  const got = collect(listener, '/honest');
  const tx = talker.attachSender('/honest');
  await settle();
  const othersGoOn = async () => {
    await sendAndClose(tx, [1, 2]);
    await got.until(2);
    talker.publish('/honest', 3);
    expect(await got.until(3)).toEqual([1, 2, 3]);
    expect(hub.stats().links).toBeGreaterThanOrEqual(2);
  };
  return { hub, listener, toListener, tx, othersGoOn, ...(await RawPeer.linkTo(hub, options, version)) };
}

const nested = (depth: number): unknown => (depth === 0 ? 0 : [nested(depth - 1)]);

test.each<[string, string, (peer: RawPeer) => void]>([
  ['an unknown message', 'ERR_PROTOCOL', (peer) => peer.sendBytes(Uint8Array.of(60, 0))],
  ['a message cut short', 'ERR_PROTOCOL', (peer) => peer.sendBytes(Uint8Array.of(4, 0, 1))],
  ['a flag that is not one', 'ERR_PROTOCOL', (peer) => peer.sendBytes(Uint8Array.of(5, 0, 1, 7))],
  ['an id of the wrong type', 'ERR_INVALID_ID', (peer) => peer.offer(1, '/x', { id: '{"a":1}' })],
  ['a sender on a pattern', 'ERR_PROTOCOL', (peer) => peer.offer(1, '/*')],
  ['a path that does not end with it', 'ERR_PROTOCOL', (peer) => peer.offer(1, '/x', { path: ['other'] })],
  ['a label twice', 'ERR_PROTOCOL', (peer) => range(2).forEach(() => peer.offer(1, '/x'))],
  [
    'a system id that is not its to use',
    'ERR_PROTOCOL',
    (peer) => peer.offer(1, 'disconnect', { flags: 11 }),
  ],
  [
    'too complex a pattern',
    'ERR_INVALID_ID',
    (peer) => peer.send({ op: 'interest', id: `"${'/{a,b}'.repeat(20)}"` }),
  ],
])('a peer that sends %s loses its link, and others go on', async (_what, code, misbehave) => {
  const { peer, proxy, othersGoOn } = await hubWith();
  misbehave(peer);
  expect(await proxy.closed).toMatchObject({ code });
  await othersGoOn();
});

describe('on the bus', () => {
  const links = {
    op: 'links',
    router: 'raw',
    version: 1,
    flags: 0,
    bridges: 0,
    peers: ['a'],
    edges: [],
  } as const;

  test.each<[string, string, (peer: RawPeer) => void]>([
    ['a message on a pattern', 'ERR_PROTOCOL', (peer) => peer.publish('/*', [1])],
    ['a message on no id', 'ERR_INVALID_ID', (peer) => peer.publish('x', [1])],
    ['a message on too long an id', 'ERR_LIMIT', (peer) => peer.publish('/'.padEnd(51, 'x'), [1])],
    ['too large a message', 'ERR_TOO_LARGE', (peer) => peer.publish('/raw', ['x'.repeat(2000)])],
    ['too deep a message', 'ERR_LIMIT', (peer) => peer.publish('/raw', [nested(11)])],
    [
      'more ids than messages',
      'ERR_PROTOCOL',
      (peer) => peer.publish('/raw', [1, 2], { batch: batchOf([1]) }),
    ],
    ['a path with no router in it', 'ERR_PROTOCOL', (peer) => peer.publish('/raw', [1], { path: ['a b'] })],
    [
      'too many subscriptions',
      'ERR_LIMIT',
      (peer) => range(6).forEach((n) => peer.send({ op: 'subscribe', id: `"/${n}"` })),
    ],
    [
      'a list of links that does not add up',
      'ERR_PROTOCOL',
      (peer) => {
        peer.send({ op: 'status', flags: Status.relay, link: 1 });
        peer.send({ ...links, edges: [] });
      },
    ],
  ])('a peer that sends %s loses its link, and others go on', async (_what, code, misbehave) => {
    const limits = { ids: 5, idLength: 50, messageSize: 1000, nesting: 10 };
    const { hub, peer, proxy, othersGoOn } = await hubWith({ limits }, 2);
    collect(hub, '/raw');
    misbehave(peer);
    expect(await proxy.closed).toMatchObject({ code });
    await othersGoOn();
  });

  test('a peer that goes on publishing when asked to pause loses its link', async () => {
    const { hub, peer, proxy, othersGoOn } = await hubWith({ limits: { bufferedBytes: 2 ** 20 } }, 2);
    hub.attachReceiver('/raw', { buffer: 1 });
    for (let left = 100; left > 0; left--) peer.publish('/raw', [new Uint8Array(2 ** 20)]);
    expect(await proxy.closed).toMatchObject({ code: 'ERR_PROTOCOL' });
    await othersGoOn();
  });

  test('a peer of version 1 may not use it', async () => {
    const { peer, proxy } = await hubWith();
    peer.publish('/raw', [1]);
    expect(await proxy.closed).toMatchObject({ code: 'ERR_PROTOCOL' });
  });
});

test('a message that a later version may add is skipped, and its ticket returned', async () => {
  const { peer, proxy } = await hubWith();
  const before = peer.count('done');
  peer.sendBytes(Uint8Array.of(120, 99, 1, 2, 3));
  expect(await peer.hear('done', before + 1)).toMatchObject({ tickets: [99] });
  expect(proxy.state).toBe('open');
});

describe('limits', () => {
  type Attempt = (peer: RawPeer, size: number) => unknown;
  const sendOne = async (peer: RawPeer, value: unknown) => {
    await peer.feed(1, '/raw');
    peer.send({ op: 'data', label: 1, seq: 0, batch: batchOf([value]) });
  };
  const cases: [string, number, string, Attempt][] = [
    ['ids', 5, 'ERR_LIMIT', (peer, size) => range(size).forEach((n) => peer.offer(n + 1, `/x/${n}`))],
    ['idLength', 50, 'ERR_LIMIT', (peer, size) => peer.offer(1, '/'.padEnd(size, 'x'))],
    ['messageSize', 1000, 'ERR_TOO_LARGE', (peer, size) => sendOne(peer, 'x'.repeat(size - 3))],
    ['nesting', 10, 'ERR_LIMIT', (peer, size) => sendOne(peer, nested(size))],
  ];

  test.each(cases)(
    '%s: at the limit the link stays, and past it the link closes',
    async (limit, size, code, attempt) => {
      for (const extra of [0, 1]) {
        const { hub, peer, proxy, othersGoOn } = await hubWith({ limits: { [limit]: size } });
        collect(hub, '/raw');
        await attempt(peer, size + extra);
        await peer.sync();
        if (extra) expect(await proxy.closed).toMatchObject({ code });
        else expect(proxy.state).toBe('open');
        await othersGoOn();
      }
    },
  );

  test('bufferedBytes: a peer that ignores credit cannot fill a receiver for ever', async () => {
    const { hub, peer, proxy } = await hubWith({ limits: { bufferedBytes: 2 ** 20 } });
    hub.attachReceiver('/raw');
    await peer.feed(1, '/raw');
    for (const seq of range(60))
      peer.send({ op: 'data', label: 1, seq, batch: batchOf([new Uint8Array(2 ** 16)]) });
    expect(await proxy.closed).toMatchObject({
      code: 'ERR_LIMIT',
      message: expect.stringContaining('bufferedBytes'),
    });
  });

  test('a flood through a relay closes the link of the flooder, not that of the slow receiver', async () => {
    const { listener, toListener, peer, proxy } = await hubWith();
    listener.attachReceiver('/raw');
    await peer.feed(1, '/raw');
    await peer.sync();
    toListener.wire.other.stopReading();
    const batch = batchOf([new Uint8Array(2 ** 21)]);
    for (const seq of range(45)) peer.send({ op: 'data', label: 1, seq, batch });
    expect(await proxy.closed).toMatchObject({ code: 'ERR_PROTOCOL' });
    expect(toListener.proxyA.state).toBe('open');
  });

  test('allowMessage closes the link at the first message that it refuses', async () => {
    const { listener, peer, proxy } = await hubWith({ allowMessage: (value) => value !== 'spam' });
    const got = collect(listener, '/raw');
    await peer.feed(1, '/raw');
    for (const [seq, value] of ['ham', 'spam'].entries())
      peer.send({ op: 'data', label: 1, seq, batch: batchOf([value]) });
    expect(await proxy.closed).toMatchObject({ code: 'ERR_LIMIT', id: '/raw' });
    await faultsOf(listener).until(1);
    expect(got.values).toEqual(['ham']);
  });
});

test('garbage that an honest relay forwards is a fault, and does not cost the relay its link', async () => {
  const { listener, peer, othersGoOn } = await hubWith();
  collect(listener, '/raw');
  await peer.feed(1, '/raw');
  const { packs } = batchOf([1]);
  peer.send({
    op: 'data',
    label: 1,
    seq: 0,
    batch: new Batch(1, [new Pack(packs[0]!.codec, Uint8Array.of(4, 0xff))]),
  });
  expect(await faultsOf(listener).until(1)).toMatchObject([{ code: 'ERR_DECODE', id: '/raw', count: 1 }]);
  await othersGoOn();
});

test('a peer cannot take over, feed or end a stream that did not come through it', async () => {
  const { peer, tx, othersGoOn } = await hubWith();
  const { serial, path } = await peer.hear('offer');
  peer.offer(7, '/honest', { serial, path: [path[0]!, peer.name] });
  peer.send({ op: 'data', label: 7, seq: 0, batch: batchOf(['forged']) });
  for (const route of range(20)) {
    peer.send({ op: 'end', route, seq: 0, cut: false });
    peer.send({ op: 'close', route, reason: Reason.done });
  }
  peer.send({ op: 'withdraw', label: 7, ended: true });
  await peer.sync();
  expect([peer.count('join'), tx.peers]).toEqual([0, 1]);
  await othersGoOn();
});

describe.each([1, 2, 3])('fuzz, from a peer of version %i', (version) => {
  const values = {
    uint: fc.oneof({ weight: 6, arbitrary: fc.nat(5) }, { weight: 1, arbitrary: fc.maxSafeNat() }),
    extra: fc.nat(3),
    extraText: fc.constantFrom('', 'raw', 'far'),
    extraUints: fc.array(fc.nat(20), { maxLength: 3 }),
    extraTexts: fc.subarray(['', '/raw', '/**', 'no path']),
    claims: fc.constantFrom(undefined, { name: 'n', identity: 'i' }),
    bytes: fc.oneof(
      fc.uint8Array({ max: 3, maxLength: 6 }),
      fc
        .record({
          label: fc.nat(2),
          version: fc.nat(2),
          key: fc.constantFrom('a', 'b'),
          name: fc.constantFrom('/raw', '/*', 'x'),
          type: fc.constantFrom('', 't'),
          path: fc.subarray(['raw', 'other']),
          claims: fc.constant(undefined),
          value: fc.uint8Array({ maxLength: 3 }),
        })
        .map(encodeHeld),
    ),
    flag: fc.boolean(),
    text: fc.constantFrom(
      '',
      '"/raw"',
      '"/raw"',
      '"/**"',
      '"log"',
      ...(version > 1 ? ['/raw', 'raw', 'far'] : []),
    ),
    uints: fc.array(fc.nat(20), { maxLength: 3 }),
    texts: fc.constantFrom(['raw'], ['far', 'raw']),
    batch: fc.array(fc.jsonValue({ maxDepth: 1 }), { minLength: 1, maxLength: 3 }).map(batchOf),
  };
  const anyRun = fc
    .record({
      ticket: fc.nat(1),
      urgent: values.flag,
      path: fc.constantFrom([], ['far']),
      type: fc.constantFrom('', 'T'),
      first: fc.nat(5),
      names: fc.array(fc.constantFrom('/raw', '/other'), { minLength: 1, maxLength: 3 }),
    })
    .map(({ first, names, ...fields }) => ({
      ...{ op: 'run', ...fields, batch: batchOf(names) },
      addresses: Addresses.of(names, {
        numbers: names.map((_, n) => first + n + 1),
        origins: first > 3 ? names.map((name) => ({ router: name.slice(1) })) : undefined,
      }),
    }));
  const known = Object.entries(FIELDS).filter(([op]) => version >= versionOf({ op } as Op));
  const anyOp = fc.oneof(
    ...known.map(([op, fields]) => {
      if (op === 'run') return { weight: 4, arbitrary: anyRun };
      const entries = Object.entries(fields as Record<string, keyof typeof values>).map(([field, type]) => [
        field,
        values[type],
      ]);
      return {
        weight: 1,
        arbitrary: fc.record({ op: fc.constant(op), ticket: fc.nat(1), ...Object.fromEntries(entries) }),
      };
    }),
  ) as fc.Arbitrary<Op>;

  /** The peer holds a route each way, so that messages about routes reach real bindings and feeds. */
  async function survives(misbehave: (peer: RawPeer) => void) {
    const { hub, listener, peer, proxy, othersGoOn } = await hubWith({}, version);
    const receivers = [
      hub.attachReceiver('/raw', { buffer: 1, keepOpen: true }),
      listener.subscribe('/raw', () => 0),
    ];
    await peer.feed(1, '/raw');
    hub.attachSender('/raw').trySend(0);
    const { label } = await peer.hear('offer', 2);
    const join = {
      token: 1,
      attempt: 1,
      resuming: false,
      key: 1,
      room: 1,
      type: '',
      messageSize: 99,
      nesting: 9,
    };
    peer.send({ op: 'join', route: 2, label, ...join });
    misbehave(peer);
    await peer.sync();
    peer.sendBytes(Uint8Array.of(63, 0));
    // Anything but a refusal that was foreseen would be a bug in the handling of the message.
    expect((await proxy.closed)?.cause).not.toBeInstanceOf(TypeError);
    await settle();
    await othersGoOn();
    for (const receiver of receivers) receiver.close();
    await settle();
    expect(hub.stats()).toMatchObject({ links: 2, routes: 0, streams: 0 });
  }

  test('well-formed messages in any order harm nobody else, and leave no state', async () => {
    const harmless = anyOp.filter((op) => op.op !== 'offer' || op.flags < Traits.duplex);
    const property = fc.asyncProperty(fc.array(harmless, { minLength: 5, maxLength: 40 }), (ops) =>
      survives((peer) => ops.forEach((op) => peer.send({ ...op }))),
    );
    await fc.assert(property, { seed: 1, numRuns: thorough ? 120 : 50, endOnFailure: true });
  });

  test('nor do damaged ones', async () => {
    const property = fc.asyncProperty(anyOp, fc.nat(), fc.uint8Array({ maxLength: 12 }), (op, at, noise) => {
      const writer = writeOp(new ByteWriter(), op);
      const damaged = Uint8Array.from([...writer.buffer.subarray(0, at % (writer.length + 1)), ...noise]);
      return survives((peer) => peer.sendBytes(damaged));
    });
    await fc.assert(property, { seed: 2, numRuns: thorough ? 80 : 40, endOnFailure: true });
  });
});
