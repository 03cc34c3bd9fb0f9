import { dial, listen } from '@chanmesh/node';
import { globFilter, mount } from '@chanmesh/proxy';
import { strictRouter } from '../strict-router.js';

/**
 * `url` is for subscribers and other hubs. With `mountAt`, publishers get a listener of their own, which
 * mounts them there and lets in only their orders.
 */
export async function startHub({ scheme = 'tcp', otherHubs, mountAt, expectedFaults }) {
  const router = strictRouter(expectedFaults);
  const open = async (options) => (await listen(router, `${scheme}://127.0.0.1:0`, options)).url;
  const url = await open();
  const publisherUrl =
    mountAt &&
    (await open({
      translator: mount(mountAt),
      filter: globFilter({ inward: { allow: [`${mountAt}/orders/**`] } }),
    }));
  for (const other of otherHubs) await dial(router, other);
  await router.settled();
  return { url, publisherUrl, connections: () => router.stats().links };
}

export async function connectClient({ url, subscription, receive, expectedFaults }) {
  const router = strictRouter(expectedFaults);
  await dial(router, url);
  return clientOn(router, subscription, receive);
}

export async function clientOn(router, subscription, receive) {
  if (subscription) router.subscribe(subscription, (value, id) => receive(value, id.value));
  await router.settled();
  return { publish: (id, value) => router.publish(id, value) };
}
