import { bridgeNats } from '@chanmesh/nats';
import { connect } from '@nats-io/transport-node';
import { strictRouter } from './strict-router.js';

async function open({ url, receive }, inward, outward) {
  const router = strictRouter();
  bridgeNats(router, await connect({ servers: url }));
  router.subscribe(inward, receive);
  const sender = router.attachSender(outward);
  await router.settled();
  return { url, send: (value) => sender.send(value) };
}

export const host = (options) => open(options, '/bench/up', '/bench/down');
export const join = (options) => open(options, '/bench/down', '/bench/up');
