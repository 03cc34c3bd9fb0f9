import type { NatsBridgeOptions } from '@chanmesh/nats';
import { dial, type DialOptions, listen, type ListenOptions } from '@chanmesh/node';
import type { NatsConnection } from '@nats-io/transport-node';
import { Relay } from '../../../tools/test-support/relay.js';
import { useFleet } from './fleet.js';

export const failing = (promise: Promise<unknown>, code: unknown) =>
  expect(promise).rejects.toMatchObject({ code });

/** A fleet whose bridged routers listen, and leaves that dial them. */
export function useHubs(config?: string) {
  const ends: (() => unknown)[] = [];
  afterEach(() => Promise.all(ends.splice(0).map((end) => end())));
  const fleet = useFleet(config);

  async function hub(bridge: NatsBridgeOptions = {}, link: ListenOptions = {}, connection?: NatsConnection) {
    const router = await fleet.bridged(bridge, {}, connection);
    const { url } = await listen(router, 'tcp://127.0.0.1:0', link);
    return Object.assign(router, { url });
  }

  async function leaf({ url }: { url: string }, options: DialOptions = {}) {
    const router = fleet.router();
    return Object.assign(router, { link: await dial(router, url, { reconnect: false, ...options }) });
  }

  /** A leaf whose connection can be held up or broken. */
  async function frailLeaf({ url }: { url: string }, options: DialOptions = {}) {
    const relay = await Relay.to(url);
    ends.push(() => relay.close());
    const router = await leaf(relay, options);
    const die = () => {
      relay.refusing = true;
      relay.cut();
    };
    return Object.assign(router, { freeze: () => relay.pause(), die });
  }

  return { fleet, hub, leaf, frailLeaf };
}
