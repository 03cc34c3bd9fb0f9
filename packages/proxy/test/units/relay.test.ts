import { globFilter, linksOf } from '@chanmesh/proxy';
import type { Router } from '@chanmesh/router';
import { CALLS, Loss } from '../../src/wire/ops.js';
import type { RawPeer } from '../mesh/raw-peer.js';
import { allFaults, collect, link, linkAll, many, range, router, settle, sum } from '../mesh/scene.js';
import { addPeer, faultsAt, mayWant, toldTo } from './roles.js';

const idsSentTo = (peer: RawPeer) => peer.all('run').flatMap(({ addresses }) => addresses.names);
const gapsSentTo = (peer: RawPeer) => peer.all('gap').flatMap(({ id, names = [id] }) => names);
const receivedAt = (of: Router) => sum(linksOf(of).map(({ messagesReceived }) => messagesReceived));

/** A router that is a relay, since it has two leaves which want nothing. */
async function newRelay(name: string) {
  const relay = router(name);
  for (const leaf of ['one', 'two']) await addPeer(relay, `${name}${leaf}`);
  return relay;
}

describe('a leaf becomes a relay', () => {
  test('with its second link, and tells the first', async () => {
    const hub = router('hub');
    const first = await addPeer(hub, 'first');
    expect(toldTo(first)).toMatchObject({ relay: false, everything: false });
    await addPeer(hub, 'second');
    await hub.settled();
    expect(toldTo(first)).toMatchObject({ relay: true, everything: true });
  });

  test('and passes on what its first peer had asked for before', async () => {
    const hub = router('hub');
    const first = await addPeer(hub, 'first', ['/a']);
    const second = await addPeer(hub, 'second');
    for (const id of ['/unwanted', '/a']) second.publish(id, [1]);
    await first.hear('run');
    expect(idsSentTo(first)).toEqual(['/a']);
  });

  test('for good, even if it is left with no link', async () => {
    const hub = router('hub');
    for (const peer of [await addPeer(hub, 'first'), await addPeer(hub, 'second')]) await peer.fail();
    expect(toldTo(await addPeer(hub, 'third'))).toMatchObject({ relay: true });
  });

  test('not by having one link after another', async () => {
    const leaf = router('leaf');
    await (await addPeer(leaf, 'first')).fail();
    expect(toldTo(await addPeer(leaf, 'second'))).toMatchObject({ relay: false });
  });
});

describe('a relay asks a new leaf', () => {
  test('for everything, and then tells it of no subscription', async () => {
    const hub = await newRelay('hub');
    collect(hub, '/own');
    const leaf = await addPeer(hub, 'leaf');
    await addPeer(hub, 'other', ['/theirs']);
    await leaf.sync();
    expect(toldTo(leaf)).toEqual({ relay: true, everything: true, subscribed: [], unsubscribed: [] });
  });

  test('only for what it wants itself, if the link has relay: false', async () => {
    const hub = await newRelay('hub');
    collect(hub, '/own');
    await addPeer(hub, 'other', ['/theirs']);
    const leaf = await addPeer(hub, 'leaf', [], { relay: false });
    expect(toldTo(leaf)).toMatchObject({ everything: false, subscribed: ['/own'] });
  });
});

test('a relay asks another relay only for what it and its leaves want, while they do', async () => {
  const [hub, site] = [await newRelay('hub'), await newRelay('site')];
  const ids = ['/own', '/theirs', '/other'];
  collect(hub, '/own');
  const leaf = await addPeer(hub, 'leaf', ['/theirs']);
  await link(hub, site);
  await settle();
  expect(mayWant(site, 'hub', ids)).toEqual(['/own', '/theirs']);
  await leaf.fail();
  await settle();
  expect(mayWant(site, 'hub', ids)).toEqual(['/own']);
});

describe('when a link fails, a relay', () => {
  test('tells the leaf that published them of the messages which were not acknowledged', async () => {
    const hub = router('hub');
    const [reader, writer] = [await addPeer(hub, 'reader', ['/a']), await addPeer(hub, 'writer')];
    writer.publish('/unwanted', [1]);
    writer.publish('/a', [2]);
    await reader.hear('run');
    await reader.fail();
    expect({ lost: await writer.hear('lost'), faults: faultsAt(hub) }).toMatchObject({
      lost: { runs: [2], reason: Loss.cutOff },
      faults: [],
    });
  });

  test('counts its own such messages in a fault', async () => {
    const hub = await newRelay('hub');
    const reader = await addPeer(hub, 'reader', ['/a']);
    for (const value of range(3)) hub.publish('/a', value);
    await reader.hear('run');
    await reader.fail();
    expect(faultsAt(hub)).toEqual([{ code: 'ERR_MESSAGES_LOST', id: '/a', count: 3 }]);
  });

  test.each([
    { state: 'was publishing', idle: false, warned: ['/a'] },
    { state: 'had said that it was idle', idle: true, warned: [] },
  ])('warns the readers of $warned if its leaf $state', async ({ idle, warned }) => {
    const hub = router('hub');
    const blocking = { filter: globFilter({ outward: { deny: ['/a'] } }) };
    const writer = await addPeer(hub, 'writer');
    const reader = await addPeer(hub, 'reader', ['/a']);
    const bystander = await addPeer(hub, 'bystander', ['/b']);
    const blocked = await addPeer(hub, 'blocked', ['/*'], blocking);
    writer.publish('/a', [1]);
    if (idle) writer.send({ op: 'idle' });
    await reader.hear('run');
    reader.send({ op: 'ack', received: 1, paused: false, open: [], parked: [], finished: [] });
    await Promise.all([writer.sync(), reader.sync()]);
    await writer.fail();
    expect({
      reader: gapsSentTo(reader),
      bystander: gapsSentTo(bystander),
      blocked: gapsSentTo(blocked),
    }).toEqual({ reader: warned, bystander: [], blocked: [] });
  });
});

describe("a relay's leaf may want", () => {
  const IDS = ['/a/x', '/a/secret', '/b'];

  test('the messages that it has asked for, and not those that other leaves have', async () => {
    const hub = router('hub');
    await addPeer(hub, 'first', ['/a/*']);
    await addPeer(hub, 'second', ['/b']);
    expect({ first: mayWant(hub, 'first', IDS), second: mayWant(hub, 'second', IDS) }).toEqual({
      first: ['/a/x', '/a/secret'],
      second: ['/b'],
    });
  });

  test('only the calls that it has said that it serves', async () => {
    const hub = await newRelay('hub');
    const leaf = await addPeer(hub, 'leaf', ['/a/*']);
    leaf.send({ op: 'subscribe', id: `${CALLS}"/b"` });
    await leaf.sync();
    expect({ messages: mayWant(hub, 'leaf', IDS), calls: mayWant(hub, 'leaf', IDS, 'calls') }).toEqual({
      messages: ['/a/x', '/a/secret'],
      calls: ['/b'],
    });
  });
});

describe('on a cycle of three relays', () => {
  async function triangle() {
    const [from, via, to] = many(3) as [Router, Router, Router];
    const got = collect(to, '/x');
    const links = await linkAll(
      [from, via, to],
      [
        [0, 2],
        [0, 1],
        [1, 2],
      ],
    );
    await settle();
    // The receiver's ends of its two links.
    return { from, to, got, direct: links[0]!.wire.other, roundabout: links[2]!.wire.other };
  }

  test.each([
    ['direct', 'roundabout'],
    ['roundabout', 'direct'],
  ] as const)('the copies that come late by the %s way are dropped', async (late, early) => {
    const { from, to, got, ...ways } = await triangle();
    const before = receivedAt(to);
    ways[late].stopReading();
    for (const value of range(5)) from.publish('/x', value);
    await got.until(5);
    // The last message can only come behind the five copies.
    ways[early].stopReading();
    ways[late].startReading();
    from.publish('/x', 5);
    await got.until(6);
    expect({ came: receivedAt(to) - before, got: got.values }).toEqual({ came: 11, got: range(6) });
  });

  test('a link that fails with messages on it costs none, and raises no fault', async () => {
    const { from, got, direct } = await triangle();
    direct.stopReading();
    from.publish('/x', 'first');
    await got.until(1);
    direct.cut();
    from.publish('/x', 'second');
    await got.until(2);
    await settle();
    expect({ got: got.values, faults: allFaults() }).toEqual({ got: ['first', 'second'], faults: [] });
  });
});

test('a gap with too many patterns to compare counts as one on all that its link lets in', async () => {
  const hub = await newRelay('hub');
  const wanted = range(40).map((number) => `/wanted${number}/*`);
  const [reader, teller] = [await addPeer(hub, 'reader', wanted), await addPeer(hub, 'teller')];
  const tell = async (serial: number, patterns: number) => {
    const names = range(patterns).map((number) => `/other${number}/*`);
    teller.send({ op: 'gap', serial, id: '', count: 0, families: [], path: [], names });
    await teller.sync();
    await reader.sync();
    return gapsSentTo(reader);
  };
  expect({ few: await tell(1, 20), many: await tell(2, 500) }).toEqual({ few: [], many: wanted });
});
