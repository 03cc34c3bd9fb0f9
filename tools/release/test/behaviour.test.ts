// The behaviour suite, with a released router at either end, in the middle, and at both ends of a current relay.
import type { Router } from '@chanmesh/router';
import { packageOf, type Route } from '../../test-support/behaviour/harness.js';
import { describeRoutes } from '../../test-support/behaviour/suite.js';
import { type Build, current, load, releases } from './support/releases.js';

const TCP = 'tcp://127.0.0.1:0';
const WS = 'ws://127.0.0.1:0';

describe.each(releases)('with $commit', (release) => {
  const released = load(release);
  const buildOf = (router: Router) => (packageOf(router) === current.router ? current : released);
  const packages = (from: Build, between: Build, to: Build) => ({
    from: from.router,
    between: between.router,
    to: to.router,
  });

  /** Closing the host closes its listener. */
  async function link(guest: Router, host: Router, url: string, codec: 'cbor' | 'json', mountAt?: string) {
    const { node, proxy } = buildOf(host);
    const translator = mountAt && host.ids.name === 'path' ? proxy.mount(mountAt) : undefined;
    const listener = await node.listen(host, url, { translator });
    await buildOf(guest).node.dial(guest, listener.url, { codec });
  }

  const toSender: Route['link'] = (from, to) => link(to, from, TCP, 'cbor');
  const toReceiver: Route['link'] = (from, to) => link(from, to, WS, 'json');
  const through =
    (mountAt?: string): Route['link'] =>
    async (from, to, another) => {
      const relay = another();
      await link(from, relay, TCP, 'cbor', mountAt);
      await link(to, relay, TCP, 'cbor', mountAt);
    };

  describeRoutes([
    {
      name: 'a released sender that listens',
      packages: packages(released, current, current),
      link: toSender,
    },
    {
      name: 'a released sender that dials',
      packages: packages(released, current, current),
      link: toReceiver,
    },
    {
      name: 'a released receiver that dials',
      packages: packages(current, current, released),
      link: toSender,
    },
    {
      name: 'a released receiver that listens',
      packages: packages(current, current, released),
      link: toReceiver,
    },
    { name: 'a released relay', packages: packages(current, released, current), link: through() },
    {
      name: 'released ends under a mount',
      packages: packages(released, current, released),
      link: through('/site'),
    },
  ]);
});
