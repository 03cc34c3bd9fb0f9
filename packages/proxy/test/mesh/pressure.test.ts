import { connect } from '@chanmesh/proxy';
import { broadcast, roundRobin, type Router, type Sender } from '@chanmesh/router';
import {
  allFaults,
  collect,
  faultsOf,
  link,
  linkAll,
  many,
  range,
  readAll,
  sendAndClose,
  settle,
  sum,
} from './scene.js';

/** Sends until nothing more is accepted, however long it waits. */
async function fill(tx: Sender, value: unknown = 0) {
  let total = 0;
  for (let idleRounds = 0; idleRounds < 3; idleRounds++) {
    for (; tx.trySend(value); idleRounds = 0) total++;
    await settle();
  }
  return total;
}

describe('a receiver that does not read', () => {
  async function stalled(options = {}, linkOptions = {}) {
    const [a, b, c] = many(3) as [Router, Router, Router];
    await link(a, b, linkOptions);
    await link(b, c);
    c.attachReceiver('/stalled', options);
    const tx = a.attachSender('/stalled');
    await settle();
    return { a, c, tx };
  }

  test('stops its sender two hops away, and holds up no other id', async () => {
    const { a, c, tx } = await stalled();
    expect(await fill(tx)).toBe(1024 + 32);
    const rx = c.attachReceiver('/other');
    const [got] = await Promise.all([readAll(rx), sendAndClose(a.attachSender('/other'), range(20_000))]);
    expect(got).toHaveLength(20_000);
  });

  test('takes no more than the smallest window on the way', async () => {
    expect(await fill((await stalled({}, { window: 5 })).tx)).toBe(5 + 32);
  });

  test('takes few messages if they are large', async () => {
    expect(await fill((await stalled()).tx, new Uint8Array(256 * 1024))).toBeLessThanOrEqual(32 + 17);
  });

  test('with a buffer of its own, takes just that much from all senders together', async () => {
    const { a, tx } = await stalled({ buffer: 6 });
    const senders = [tx, ...range(9).map(() => a.attachSender('/stalled'))];
    await settle();
    const counts = [];
    for (const sender of senders.reverse()) counts.push(await fill(sender));
    expect(sum(counts)).toBe(6);
  });
});

test.each([
  ['broadcast', broadcast],
  ['roundRobin', roundRobin],
])(
  '%s senders whose windows add up to more than bufferedBytes wait, and keep their link',
  async (_, dispatch) => {
    const [a, b] = many(2) as [Router, Router];
    const limits = { bufferedBytes: 48 * 2 ** 20 };
    const { proxyB } = await link(a, b, { limits }, { limits });
    const [slow, other] = [b.attachReceiver<[number]>('/slow/*'), b.attachReceiver('/other')];
    const senders = range(300).map((n) => a.attachSender(`/slow/${n}`, { dispatch }));
    await settle();
    const padding = new Uint8Array(256 * 1024);
    const sending = Promise.all(senders.map((tx) => tx.sendAll(range(2).map((n) => [n, padding]))));
    for (let before = -1; b.stats().received > before; await settle()) before = b.stats().received;
    expect([proxyB.state, b.stats().received < 32 + 192]).toEqual(['open', true]);

    const [got] = await Promise.all([readAll(other), sendAndClose(a.attachSender('/other'), range(2000))]);
    const order = [];
    while (order.length < 600) order.push((await slow.recv())[0]);
    await sending;
    expect([got.length, sum(order), allFaults()]).toEqual([2000, 300, []]);
  },
);

test('a peer that has stopped does not hold up a new sender on an id that it has no receiver for', async () => {
  const [hub, a, b, frozen] = many(4) as [Router, Router, Router, Router];
  await link(hub, a);
  await link(hub, b);
  const { wire } = await link(hub, frozen, { timeouts: { stall: 20 } });
  const reading = readAll(b.attachReceiver('/x'));
  await settle();
  wire.other.stopReading();
  await sendAndClose(a.attachSender('/x'), range(20_000));
  await a.settled();
  expect([(await reading).length, allFaults()]).toEqual([20_000, []]);
}, 5000);

test('senders that compete for the same small receivers all finish', async () => {
  const nodes = many(4);
  await linkAll(nodes, [
    [0, 2],
    [0, 3],
    [1, 2],
    [1, 3],
  ]);
  const receivers = [2, 3].map((n) => nodes[n]!.attachReceiver('/x', { buffer: 1 }));
  const senders = [0, 1, 2].map((n) => nodes[n]!.attachSender('/x'));
  await settle();
  const reading = Promise.all(receivers.map((rx) => readAll(rx)));
  await Promise.all(senders.map((tx) => sendAndClose(tx, range(100))));
  expect((await reading).map((values) => values.length)).toEqual([300, 300]);
});

test('a burst on many new ids that is larger than the link may hold waits its turn', async () => {
  const [a, b] = many(2) as [Router, Router];
  const { proxyA } = await link(a, b, { limits: { bufferedBytes: 2 ** 22 } });
  const got = collect(b, '/**');
  await b.settled();
  for (const n of range(200)) a.publish(`/${n}`, new Uint8Array(100_000));
  await Promise.race([got.until(200), proxyA.closed]);
  expect([got.values.length, allFaults()]).toEqual([200, []]);
});

describe.each(['the hub', 'a client'])('with %s sending, one of 20 peers stops reading', (who) => {
  async function run(overflow: 'close' | 'drop-oldest') {
    const [hub, client, ...peers] = many(22) as [Router, Router, ...Router[]];
    await link(hub, client);
    const links = [];
    // Only the link that will stall gets the short timeout, so that a busy machine cannot trip the others.
    for (const [n, peer] of peers.entries())
      links.push(await link(hub, peer, { overflow, timeouts: { stall: n ? 60_000 : 100 } }));
    const got = peers.map((peer) => collect<number>(peer, '/x'));
    const tx = (who === 'the hub' ? hub : client).attachSender<number>('/x');
    await tx.waitForPeers(20);
    await settle();
    const slow = links[0]!;
    slow.wire.other.stopReading();
    await tx.sendAll(range(30_000));
    for (const inbox of got.slice(1))
      expect((await inbox.until(30_000)).every((n, index) => n === index)).toBe(true);
    expect(Buffer.concat(slow.wire.written).length).toBeLessThan(10_000);
    return { tx, slow, peer: peers[0]!, got: got[0]! };
  }

  test("overflow: 'close' closes that link alone", async () => {
    const { tx, slow } = await run('close');
    expect(await slow.proxyA.closed).toMatchObject({ code: 'ERR_SLOW_PEER', id: '/x' });
    expect(tx.peers).toBe(19);
  });

  test("overflow: 'drop-oldest' keeps the newest for it, and tells it what it missed", async () => {
    const { tx, slow, peer, got } = await run('drop-oldest');
    await tx.close();
    slow.wire.other.startReading();
    const [gap] = await faultsOf(peer).until(1);
    expect(gap).toMatchObject({ code: 'ERR_MESSAGES_LOST', id: '/x' });
    const values = await got.until(30_000 - gap!.count!);
    expect(values.at(-1)).toBe(29_999);
    expect(values.every((n, index) => index === 0 || n > values[index - 1]!)).toBe(true);
  });
});

describe('a value', () => {
  async function bound(inProcessFirst: boolean) {
    const [a, b, c] = many(3) as [Router, Router, Router];
    await (inProcessFirst ? connect(a, b) : link(a, b));
    await link(b, c, {}, { limits: { messageSize: 1000 } });
    const got = collect(c, '/x');
    const tx = a.attachSender('/x');
    await settle();
    return { tx, got };
  }

  test.each([false, true])('is encoded when it is accepted (first hop in process: %s)', async (inProcess) => {
    const { tx, got } = await bound(inProcess);
    const value = { n: 1 };
    tx.trySend(value);
    value.n = 2;
    expect(await got.until(1)).toEqual([{ n: 1 }]);
  });

  test.each([false, true])('that some link cannot carry fails its send alone (%s)', async (inProcess) => {
    const { tx, got } = await bound(inProcess);
    await tx.send('x'.repeat(990));
    await expect(tx.send('x'.repeat(1001))).rejects.toMatchObject({ code: 'ERR_TOO_LARGE' });
    await expect(tx.send(() => 1)).rejects.toMatchObject({ code: 'ERR_ENCODE' });
    await sendAndClose(tx, ['last']);
    expect([got.values, allFaults()]).toEqual([['x'.repeat(990), 'last'], []]);
  });

  test('that was published before any receiver was found, and cannot be carried, is a fault', async () => {
    const [a, b] = many(2) as [Router, Router];
    await link(a, b);
    const got = collect(b, '/x');
    await b.settled();
    for (const value of [1, () => 2, 3]) a.publish('/x', value);
    expect(await got.until(2)).toEqual([1, 3]);
    expect(faultsOf(a).values).toMatchObject([{ code: 'ERR_ENCODE', id: '/x' }]);
  });
});
