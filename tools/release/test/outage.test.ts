import type { ChanmeshError, Router } from '@chanmesh/router';
import { Relay } from '../../test-support/relay.js';
import { current, load, withoutBus } from './support/releases.js';

const first = load(withoutBus);

test('what a dialler keeps for an absent hub does not hold up a router that has no bus', async () => {
  const [hub, client, old] = [
    new current.router.Router(),
    new current.router.Router(),
    new first.router.Router(),
  ];
  hub.subscribe('/news', () => {});
  const lost: unknown[] = [];
  client.subscribe(client.sys.fault, ({ error }) => {
    if (error.code === 'ERR_MESSAGES_LOST') lost.push([error.id, error.count]);
  });
  const { url } = await current.node.listen(hub, 'tcp://127.0.0.1:0');
  await current.node.dial(client, url, {
    resumeTimeout: 600_000,
    reconnect: { minDelay: 600_000, maxDelay: 600_000 },
  });
  await hub.close();
  client.publish('/news', 'kept');

  const receiver = old.attachReceiver('/news');
  await current.node.dial(client, (await first.node.listen(old, 'tcp://127.0.0.1:0')).url);
  client.publish('/news', 'streamed');
  expect(await receiver.recv()).toBe('streamed');
  expect(lost).toEqual([]);
  await client.close();
  expect(lost).toEqual([['/news', 1]]);
  await old.close();
});

describe('while the only hub restarts', () => {
  const { dial, listen } = current.node;
  const TCP = 'tcp://127.0.0.1:0';
  const QUICKLY = { reconnect: { minDelay: 1, maxDelay: 20 } };
  const opened: { close(): unknown }[] = [];

  afterEach(async () => {
    for (const each of opened.splice(0)) await each.close();
  });

  function faultsOf(router: Router) {
    const faults: ChanmeshError[] = [];
    router.subscribe(router.sys.fault, ({ error }) => void faults.push(error as ChanmeshError));
    return faults;
  }

  /** Leaves one client back at the new hub, and the other away until `comeBack` is called. */
  async function restartWithout(absent: 'publisher' | 'subscriber') {
    const create = () => new current.router.Router();
    const [before, hub, from, to] = [create(), create(), create(), create()];
    const [away, back] = absent === 'publisher' ? [from, to] : [to, from];
    const { url } = await listen(before, TCP);
    const relay = await Relay.to(url);
    opened.push(from, to, hub, relay);
    const receiver = to.attachReceiver('/news', { keepOpen: true });
    await Promise.all([dial(back, url, QUICKLY), dial(away, relay.url, QUICKLY)]);
    from.publish('/news', 'first');
    await receiver.recv();
    relay.refusing = true;
    await before.close();
    await Promise.all([listen(hub, url), back.once(back.sys.ready)]);
    const comeBack = async () => {
      relay.refusing = false;
      await away.once(away.sys.ready);
      from.publish('/news', 'last');
      return receiver.recv();
    };
    return { hub, from, comeBack, atPublisher: faultsOf(from), atSubscriber: faultsOf(to) };
  }

  /** Links a router that has no bus to `host`, has one of the two publish once, and unlinks it. */
  async function visit(host: Router, publisher: 'host' | 'visitor') {
    const old = new first.router.Router();
    opened.push(old);
    const [from, to] = publisher === 'host' ? [host, old] : [old, host];
    const seen = to.attachReceiver('/news');
    await first.node.dial(old, (await listen(host, TCP)).url);
    from.publish('/news', 'streamed');
    expect(await seen.recv()).toBe('streamed');
    await Promise.all([old.close(), host.once(host.sys.disconnect)]);
  }

  const UNCOUNTED = [{ code: 'ERR_LINK_LOST', id: '/news' }];

  test('a subscriber that is away hears of a message that went by a stream', async () => {
    const { hub, comeBack, atSubscriber } = await restartWithout('subscriber');
    await visit(hub, 'host');
    expect(await comeBack()).toBe('last');
    expect(atSubscriber).toMatchObject(UNCOUNTED);
  });

  test.each(['published', 'relayed'])('a client that is away tells of a stream that it %s', async (how) => {
    const { from, comeBack, atPublisher, atSubscriber } = await restartWithout('publisher');
    await visit(from, how === 'published' ? 'host' : 'visitor');
    expect(await comeBack()).toBe('last');
    expect(atSubscriber).toMatchObject(UNCOUNTED);
    expect(atPublisher.map(({ code, count }) => [code, count])).toEqual([['ERR_MESSAGES_LOST', undefined]]);
  });
});
