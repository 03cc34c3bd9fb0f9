import { dial, listen } from '@chanmesh/node';
import { strictRouter } from './strict-router.js';

async function listenOrDial(router, { url, scheme = 'tcp' }) {
  if (!url) return (await listen(router, `${scheme}://127.0.0.1:0`)).url;
  await dial(router, url);
  return url;
}

/** A publisher has no credit to wait for. It is told when it is far ahead, and then lets all arrive. */
async function publishingHost(place) {
  const router = strictRouter();
  return {
    url: await listenOrDial(router, place),
    send: (value) => (router.publish('/bench/down', value) ? undefined : router.caughtUp('/bench/down')),
    ready: () => router.settled(),
  };
}

export async function host({ receive, publishes, ...place }) {
  if (publishes) return publishingHost(place);
  const router = strictRouter();
  router.subscribe('/bench/up', receive);
  const sender = router.attachSender('/bench/down');
  return {
    url: await listenOrDial(router, place),
    send: (value) => sender.send(value),
    ready: (guests) => sender.waitForPeers(guests),
  };
}

export async function join({ url, receive }) {
  const router = strictRouter();
  router.subscribe('/bench/down', receive);
  const sender = router.attachSender('/bench/up');
  await dial(router, url);
  await router.settled();
  return { send: (value) => sender.send(value) };
}

export async function serveCalls({ handler, ...place }) {
  const { serve } = await import('@chanmesh/rpc');
  const router = strictRouter();
  serve(router, '/bench/echo', handler);
  const url = await listenOrDial(router, place);
  await router.settled();
  return url;
}

export async function connectCaller({ url }) {
  const { call } = await import('@chanmesh/rpc');
  const router = strictRouter();
  await dial(router, url);
  return (value) => call(router, '/bench/echo', value);
}
