import { Line, Network } from '../src/engine/network.js';

/** A client that publishes to a hub, 100 ms away. */
async function linked() {
  const network = new Network();
  const [hub, client, line] = [network.addHost('hub'), network.addHost('client'), new Line(100)];
  const got: unknown[] = [];
  hub.router.subscribe('/x', (value) => void got.push(value));
  for (const { router } of [hub, client]) router.subscribe(router.sys.fault, () => undefined);
  network.listen(hub, 'hub');
  const proxy = await network.run(network.dial(client, ['hub'], line));
  await network.advance(1000);
  return { network, hub, client, line, proxy, got };
}

test('a message takes the latency of its line', async () => {
  const { network, client, got } = await linked();
  client.router.publish('/x', 1);
  await network.advance(99);
  expect(got).toEqual([]);
  await network.advance(2);
  expect(got).toEqual([1]);
});

test('a frozen host gets its input and timers when it thaws, apart from those that it then cancels', async () => {
  const { network, hub, client, proxy, got } = await linked();
  hub.clock.after(10, () => (got.push('timer'), cancel()));
  const cancel = hub.clock.after(20, () => got.push('cancelled'));
  network.freeze(hub);
  client.router.publish('/x', 1);
  await network.advance(5000);
  expect({ got, state: proxy.state }).toEqual({ got: [], state: 'open' });
  network.thaw(hub);
  await network.advance(1);
  expect(got).toEqual(['timer', 1]);
});

test.each([
  ['reset', 'interrupted'],
  ['silent', 'open'],
] as const)('a %s cut leaves the link %s, and carries nothing until it is over', async (how, state) => {
  const { network, client, line, proxy, got } = await linked();
  network.cut(line, 3000, how);
  client.router.publish('/x', 1);
  await network.advance(2999);
  expect({ got, state: proxy.state }).toEqual({ got: [], state });
  await network.advance(10_000);
  expect({ got, state: proxy.state }).toEqual({ got: [1], state: 'open' });
});

test('a killed host resets its connections and refuses new ones', async () => {
  const { network, hub, line, proxy } = await linked();
  network.kill(hub);
  const dialled = network.run(network.dial(network.addHost('late'), ['hub'], line));
  await expect(dialled).rejects.toMatchObject({ code: 'ERR_CONNECTION_REFUSED' });
  await network.advance(100);
  expect(proxy.state).toBe('interrupted');
});

test('work that never ends is given up', async () => {
  const { network } = await linked();
  await expect(network.run(new Promise(() => undefined), 5000)).rejects.toThrow('after 5000 ms');
});
