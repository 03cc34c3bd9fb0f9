import type { Router } from '@chanmesh/router';
import { read, readAll } from '../../test-support/behaviour/harness.js';
import { Relay } from '../../test-support/relay.js';
import { type Build, current, load, releases } from './support/releases.js';

const CUTS = 20;
const values = Array.from({ length: 20 }, (_, n) => `${n},`.repeat(50_000));

/** Each takes the values from one router to another, and gives what arrived. */
const carriers = {
  async send(from: Router, to: Router, id: string) {
    const [receiver, sender] = [to.attachReceiver(id), from.attachSender(id)];
    void sender.sendAll(values).then(() => sender.close());
    return readAll(receiver);
  },
  async publish(from: Router, to: Router, id: string) {
    const receiver = to.attachReceiver(id);
    await to.settled();
    for (const value of values) from.publish(id, value);
    return read(receiver, values.length);
  },
};

describe.each(releases)('$commit', (release) => {
  const released = load(release);

  describe.each(Object.entries(carriers))('under %s', (_, carry) => {
    test.each<[string, string, Build, Build]>([
      ['listens', 'tcp', released, current],
      ['listens', 'ws', released, current],
      ['dials', 'tcp', current, released],
      ['dials', 'ws', current, released],
    ])('%s over %s, and cuts within packets lose nothing', async (_, scheme, near, far) => {
      const [hub, client] = [new near.router.Router(), new far.router.Router()];
      const relay = await Relay.to((await near.node.listen(hub, `${scheme}://127.0.0.1:0`)).url);
      relay.lifetime = () => (relay.cuts < CUTS ? 20_000 + 7919 * relay.cuts : Infinity);
      await far.node.dial(client, relay.url, { reconnect: { minDelay: 1, maxDelay: 20 } });
      const [down, up] = await Promise.all([carry(hub, client, '/down'), carry(client, hub, '/up')]);
      await client.close();
      await Promise.all([hub.close(), relay.close()]);
      expect({ down, up, cuts: relay.cuts }).toEqual({ down: values, up: values, cuts: CUTS });
    });
  });
});
