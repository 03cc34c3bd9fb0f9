import { bridgeNats } from '@chanmesh/nats';
import { connect } from '@nats-io/transport-node';
import { strictRouter } from '../strict-router.js';
import { clientOn } from './chanmesh.js';

export { startHub } from './nats.js';

export async function connectClient({ url, subscription, receive }) {
  const router = strictRouter();
  bridgeNats(router, await connect({ servers: url, reconnect: false }));
  return clientOn(router, subscription, receive);
}
