import { Directory, serveDirectory } from '@chanmesh/directory';
import { dial, listen } from '@chanmesh/node';
import { Relay } from '../../../tools/test-support/relay.js';
import { newRouter, takeFaults } from './support.js';

// With no deadline, a wait that nothing ends fails its test.
const link = { timeouts: { drain: Infinity }, heartbeat: 0 };
const relays: Relay[] = [];
afterAll(() => Promise.all(relays.map((relay) => relay.close())));

/** A holder of two names and their user, whose every link can be frozen. */
async function setUp() {
  const hub = newRouter();
  serveDirectory(hub);
  const ways = [await Relay.to((await listen(hub, 'tcp://127.0.0.1:0', link)).url)];
  const join = async () => {
    const router = newRouter();
    await dial(router, ways[0]!.url, link);
    return { router, directory: new Directory(router, { link }) };
  };
  const hosting = async () => {
    const relay = await Relay.to('tcp://127.0.0.1:0');
    ways.push(relay);
    return { link, advertise: (url: string) => ((relay.target = url), [relay.url]) };
  };
  const [holder, user] = [await join(), await join()];
  await holder.directory.serve('echo', (value) => value, await hosting());
  await holder.directory.openMailbox('box', await hosting());
  const sender = user.directory.dialMailbox('box');
  await Promise.all([sender.send(0), user.directory.call('echo', 0)]);
  relays.push(...ways);
  return { hub, holder, user, sender, freeze: () => ways.forEach((relay) => relay.stall()) };
}

test.each(['router', 'directory'] as const)(
  "the %s's signal ends the direct links to a frozen holder",
  async (which) => {
    const { hub, holder, user, sender, freeze } = await setUp();
    freeze();
    const outcomes = Promise.all(
      [sender.send(1), user.directory.call('echo', 1)].map((each) => each.catch(({ code }) => code)),
    );
    await new Promise(setImmediate);
    const late = new AbortController();
    const closing = [holder, user].map((each) => each[which].close({ signal: late.signal }));
    await new Promise(setImmediate);
    late.abort();
    await Promise.all(closing);
    expect(await outcomes).toEqual(['ERR_CLOSED', 'ERR_CLOSED']);
    await Promise.all([hub, holder.router, user.router].map((each) => each.close({ signal: late.signal })));
    takeFaults();
  },
);

test('with its calls answered, a user waits for neither a frozen directory nor a frozen holder', async () => {
  const { hub, holder, user, freeze } = await setUp();
  await user.router.settled();
  freeze();
  await user.router.close();
  expect(takeFaults()).toEqual([]);
  // Their last replies may not have been confirmed.
  await Promise.all([hub, holder.router].map((router) => router.close({ signal: AbortSignal.abort() })));
  takeFaults();
});
