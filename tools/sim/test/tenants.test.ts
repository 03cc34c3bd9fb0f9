// What one tenant's flood, dead tab or outage costs the others, in virtual time.
import { type AuthGrant, mount } from '@chanmesh/proxy';
import type { ChanmeshError } from '@chanmesh/router';
import { Line, Network } from '../src/engine/network.js';

/** A hub that gives each client the grant for its token. */
function estate(grantFor: (token: string) => AuthGrant) {
  const network = new Network();
  const start = (name: string) => {
    const host = network.addHost(name);
    const faults: { code: string; count: number | undefined }[] = [];
    host.router.subscribe(host.router.sys.fault, ({ error }) => {
      const { code, count } = error as ChanmeshError;
      faults.push({ code, count });
    });
    return { ...host, faults };
  };
  const startHub = () => {
    const hub = start('hub');
    network.listen(hub, 'hub', { authenticate: ({ token }) => grantFor(token!) });
    return hub;
  };
  let hub = startHub();
  return {
    network,
    client: async (token: string, ...patterns: string[]) => {
      const client = { ...start(token), line: new Line(), got: [] as unknown[] };
      for (const pattern of patterns)
        client.router.subscribe(pattern, (value) => void client.got.push(value));
      await network.run(network.dial(client, ['hub'], client.line, { token }));
      return client;
    },
    /** The `late` lines are down for so many milliseconds once the old hub has closed. */
    restart: async (late: Line[] = [], ms = 0) => {
      await network.run(hub.router.close());
      for (const line of late) network.cut(line, ms);
      hub = startHub();
      await network.advance(1000);
    },
  };
}

const mounted = (token: string) => ({ identity: token, translator: mount(`/t/${token}`) });

function judged(token: string): AuthGrant {
  const blocks = (id: { toString(): string }) => !id.toString().startsWith(`/t/${token}/`);
  return { identity: token, filter: { blockInward: blocks, blockOutward: blocks } };
}

test("a tenant that overfills a new hub's buffer loses its own messages, and not another's", async () => {
  const { network, client, restart } = estate(mounted);
  const [flooder, gone] = [await client('a'), await client('a', '/x')];
  const [publisher, late] = [await client('b'), await client('b', '/x')];
  await restart([gone.line, late.line], 10_000);
  publisher.router.publish('/x', 'kept');
  for (let burst = 0; burst < 205; burst++) {
    for (let number = 0; number < 1000; number++) flooder.router.publish('/x', number);
    await network.advance(10);
  }
  await network.advance(20_000);
  expect({ got: late.got, faults: publisher.faults }).toEqual({ got: ['kept'], faults: [] });
  expect(flooder.faults).not.toEqual([]);
});

test("behind filter functions, a tenant's dead tab raises no fault at another's publisher in a restart", async () => {
  const { network, client, restart } = estate(judged);
  const dead = await client('a', '/t/a/**');
  const [publisher, reader] = [await client('b'), await client('b', '/t/b/**')];
  publisher.router.publish('/t/b/x', 1);
  await network.advance(100);
  network.kill(dead);
  await restart([publisher.line], 5000);
  publisher.router.publish('/t/b/x', 2);
  await network.advance(60_000);
  expect({ got: reader.got, faults: publisher.faults }).toEqual({ got: [1, 2], faults: [] });
});

test('a subscriber is given no count if some of what it missed could not be counted', async () => {
  const { network, client } = estate(mounted);
  const [site, office] = [await client('a'), await client('a', '/temp')];
  await client('b');
  network.cut(site.line, 120_000, 'silent');
  site.router.publish('/temp', 'written');
  await network.advance(90_000);
  site.router.publish('/temp', 'never written');
  await network.advance(60_000);
  expect({ got: office.got, faults: office.faults }).toEqual({
    got: [],
    faults: [{ code: 'ERR_LINK_LOST', count: undefined }],
  });
});

test('a subscriber behind a filter function hears of its one message among many that were dropped', async () => {
  const onlyLast = { blockOutward: (id: { toString(): string }) => id.toString() !== '/orders/299' };
  const { network, client } = estate((token) => ({
    identity: token,
    filter: token === 'ann' ? onlyLast : undefined,
  }));
  const [shop, ann] = [await client('shop'), await client('ann', '/orders/*')];
  network.cut(shop.line, 70_000);
  await network.advance(35_000);
  for (let order = 0; order < 300; order++) shop.router.publish(`/orders/${order}`, 'shipped');
  await network.advance(60_000);
  expect({ got: ann.got, codes: ann.faults.map(({ code }) => code) }).toEqual({
    got: [],
    codes: ['ERR_MESSAGES_LOST'],
  });
});
