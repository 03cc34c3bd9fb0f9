import { Relay } from '../../test-support/relay.js';
import { type Build, current, load, releases } from './support/releases.js';

describe.each(releases.map(load))('release %#', (released) => {
  test.each<[string, string, Build, Build]>([
    ['listens', 'tcp', released, current],
    ['listens', 'ws', released, current],
    ['dials', 'tcp', current, released],
    ['dials', 'ws', current, released],
  ])('%s over %s, and cuts within packets lose nothing', async (_, scheme, near, far) => {
    const [hub, client] = [new near.router.Router(), new far.router.Router()];
    const relay = await Relay.to((await near.node.listen(hub, `${scheme}://127.0.0.1:0`)).url);
    relay.lifetime = () => (relay.cuts < 20 ? 20_000 + 7919 * relay.cuts : Infinity);
    await far.node.dial(client, relay.url, { reconnect: { minDelay: 1, maxDelay: 20 } });
    const values = Array.from({ length: 20 }, (_, n) => `${n},`.repeat(50_000));
    const carry = async (from: typeof hub, to: typeof hub, id: string) => {
      const [receiver, sender] = [to.attachReceiver(id), from.attachSender(id)];
      void sender.sendAll(values).then(() => sender.close());
      const got = [];
      for await (const value of receiver) got.push(value);
      return got;
    };
    const got = await Promise.all([carry(hub, client, '/down'), carry(client, hub, '/up')]);
    await client.close();
    await Promise.all([hub.close(), relay.close()]);
    expect([got, relay.cuts]).toEqual([[values, values], 20]);
  });
});
