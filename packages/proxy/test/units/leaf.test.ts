import { Status } from '../../src/wire/ops.js';
import { collect, link, router } from '../mesh/scene.js';
import { addPeer, faultsAt, mayWant, stopTime, toldTo } from './roles.js';

describe('a leaf tells its link', () => {
  test('that it is no relay, and exactly what it wants', async () => {
    const leaf = router('leaf');
    for (const id of ['/a', '/b/*', '/a']) collect(leaf, id);
    expect(toldTo(await addPeer(leaf, 'hub'))).toEqual({
      relay: false,
      everything: false,
      subscribed: ['/a', '/b/*'],
      unsubscribed: [],
    });
  });

  test("of an id's first subscription, and of the end of its last", async () => {
    const leaf = router('leaf');
    const hub = await addPeer(leaf, 'hub');
    const [first, second] = [leaf.subscribe('/a', () => undefined), leaf.subscribe('/a', () => undefined)];
    first.close();
    await leaf.settled();
    expect(toldTo(hub)).toMatchObject({ subscribed: ['/a'], unsubscribed: [] });
    second.close();
    await leaf.settled();
    expect(toldTo(hub)).toMatchObject({ subscribed: ['/a'], unsubscribed: ['/a'] });
  });

  test('nothing of what the peer itself wants', async () => {
    const hub = await addPeer(router('leaf'), 'hub', ['/a']);
    expect(toldTo(hub)).toMatchObject({ subscribed: [] });
  });
});

describe('when its link ends, a leaf', () => {
  /** A leaf that has subscribed to `/a` and `/b`, with a peer that wants `/out`. */
  async function linked() {
    const leaf = router('leaf');
    for (const id of ['/a', '/b']) collect(leaf, id);
    return { leaf, peer: await addPeer(leaf, 'peer', ['/out']) };
  }

  test('warns every subscription if the peer was a relay, behind which anybody may publish', async () => {
    const { leaf, peer } = await linked();
    peer.send({ op: 'status', flags: Status.carrying | Status.relay, link: 1 });
    await peer.sync();
    await peer.fail();
    expect(faultsAt(leaf)).toEqual([
      { code: 'ERR_LINK_LOST', id: '/a' },
      { code: 'ERR_LINK_LOST', id: '/b' },
    ]);
  });

  test('warns only of the ids that the peer has lately published on, if that was a leaf', async () => {
    const { leaf, peer } = await linked();
    peer.publish('/a', [1]);
    await peer.sync();
    await peer.fail();
    expect(faultsAt(leaf)).toEqual([{ code: 'ERR_LINK_LOST', id: '/a' }]);
  });

  test('warns nobody if that leaf has since said that it is idle', async () => {
    const { leaf, peer } = await linked();
    peer.publish('/a', [1]);
    peer.send({ op: 'idle' });
    await peer.sync();
    await peer.fail();
    expect(faultsAt(leaf)).toEqual([]);
  });

  test('counts the messages that the peer has not acknowledged', async () => {
    const { leaf, peer } = await linked();
    leaf.publish('/out', 'acknowledged');
    await peer.hear('run');
    for (const id of ['/out', '/unwanted', '/out']) leaf.publish(id, 'not acknowledged');
    await peer.hear('run', 2);
    peer.send({ op: 'ack', received: 1, paused: false, open: [], parked: [], finished: [] });
    await peer.sync();
    await peer.fail();
    expect(faultsAt(leaf)).toEqual([{ code: 'ERR_MESSAGES_LOST', id: '/out', count: 2 }]);
  });

  test('reports nothing if it has closed in good order', async () => {
    const [leaf, peer] = [router('leaf'), router('peer')];
    const got = collect(leaf, '/a');
    const { proxyB } = await link(leaf, peer);
    peer.publish('/a', 1);
    await proxyB.close();
    await leaf.settled();
    expect({ got: got.values, faults: faultsAt(leaf) }).toEqual({ got: [1], faults: [] });
  });
});

describe("a leaf's peer may want", () => {
  const IDS = ['/a', '/b/c', '/other'];

  test('the messages that it has asked for, until it withdraws that', async () => {
    const leaf = router('leaf');
    const hub = await addPeer(leaf, 'hub', ['/a', '/b/*']);
    expect(mayWant(leaf, 'hub', IDS)).toEqual(['/a', '/b/c']);
    hub.send({ op: 'unsubscribe', id: '"/a"' });
    await hub.sync();
    expect(mayWant(leaf, 'hub', IDS)).toEqual(['/b/c']);
  });

  test('any message once it has asked for everything', async () => {
    const leaf = router('leaf');
    const hub = await addPeer(leaf, 'hub');
    hub.send({ op: 'status', flags: Status.carrying | Status.relay | Status.everything, link: 1 });
    await hub.sync();
    expect(mayWant(leaf, 'hub', IDS)).toEqual(IDS);
  });

  test('any call, as a leaf has no other way to a server', async () => {
    const leaf = router('leaf');
    await addPeer(leaf, 'hub');
    expect({ messages: mayWant(leaf, 'hub', IDS), calls: mayWant(leaf, 'hub', IDS, 'calls') }).toEqual({
      messages: [],
      calls: IDS,
    });
  });
});

describe('a leaf says that it is idle', () => {
  async function linked() {
    const leaf = router('leaf');
    const advance = stopTime(leaf);
    const hub = await addPeer(leaf, 'hub', ['/out']);
    let batches = 0;
    return {
      leaf,
      hub,
      publish: async () => {
        leaf.publish('/out', 1);
        await hub.hear('run', ++batches);
        hub.send({ op: 'ack', received: batches, paused: false, open: [], parked: [], finished: [] });
        await hub.sync();
      },
      /** How many notices the hub has had, once this much more time has passed. */
      noticesAfter: async (ms: number) => {
        advance(ms);
        await hub.sync();
        return hub.count('idle');
      },
    };
  }

  test('once, when a whole second between two checks has passed without a batch', async () => {
    const { publish, noticesAfter } = await linked();
    await publish();
    const notices = {
      before: await noticesAfter(1999),
      due: await noticesAfter(1),
      later: await noticesAfter(5000),
    };
    expect(notices).toEqual({ before: 0, due: 1, later: 1 });
  });

  test('not while it goes on publishing', async () => {
    const { publish, noticesAfter } = await linked();
    for (let round = 0; round < 5; round++) {
      await publish();
      expect(await noticesAfter(900)).toBe(0);
    }
    expect(await noticesAfter(1100)).toBe(1);
  });

  test('again after its next batch', async () => {
    const { publish, noticesAfter } = await linked();
    await publish();
    expect(await noticesAfter(2000)).toBe(1);
    await publish();
    expect(await noticesAfter(2000)).toBe(2);
  });

  test('never, if it has published nothing', async () => {
    const { noticesAfter } = await linked();
    expect(await noticesAfter(5000)).toBe(0);
  });

  test('as soon as it begins to close, since a page that is being left may get no further', async () => {
    const { leaf, hub, publish } = await linked();
    await publish();
    const closed = leaf.close();
    await hub.sync();
    expect(hub.count('idle')).toBe(1);
    await Promise.all([hub.fail(), closed]);
  });

  test('no longer once it has become a relay, whose notice would mean that it is closing', async () => {
    const { leaf, publish, noticesAfter } = await linked();
    await publish();
    expect(await noticesAfter(1000)).toBe(0);
    await addPeer(leaf, 'second');
    expect(await noticesAfter(5000)).toBe(0);
  });
});
