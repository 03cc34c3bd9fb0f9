// What stands between two ends. Each export starts one, and gives at least its `url`.
import { connect, createServer } from 'node:net';
import { listenOnLoopback, placeOf } from '../peers/loopback.js';

export { startNatsServer as nats } from '../peers/nats-server.js';

export async function chanmesh() {
  const { listen } = await import('@chanmesh/node');
  const { strictRouter } = await import('../peers/strict-router.js');
  return { url: (await listen(strictRouter(), 'tcp://127.0.0.1:0')).url };
}

export async function aedes({ echo }) {
  const broker = await (await import('aedes')).Aedes.createBroker();
  return { url: await listenOnLoopback(createServer({ noDelay: echo }, broker.handle), 'mqtt') };
}

/** Forwards TCP to `url`, holding each piece for `milliseconds` in either direction. */
export async function delay(url, milliseconds) {
  const forward = (from, to) => from.on('data', (chunk) => setTimeout(() => to.write(chunk), milliseconds));
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ ...placeOf(url), noDelay: true });
    forward(near, far);
    forward(far, near);
  });
  return { url: await listenOnLoopback(server, 'tcp') };
}
