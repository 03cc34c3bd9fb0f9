// Links two routers with only what a page has.
import { compression, fromMessagePort } from '@chanmesh/link';
import { connectRemote, globFilter } from '@chanmesh/proxy';
import { Router } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import required from './required.cjs';

const { port1, port2 } = new MessageChannel();
const [page, worker] = [new Router(), new Router()];
const options = {
  codec: 'cbor',
  transforms: [compression({ threshold: 0 })],
  filter: globFilter({ inward: { allow: ['/@(echo|other)'] } }),
};
serve(worker, '/echo', (set) => [...set][0]);
await Promise.all([
  connectRemote(page, fromMessagePort(port1), options),
  connectRemote(worker, fromMessagePort(port2), options),
]);
console.log(await call(page, '/echo', new Set(['done'])), required.Router === Router);
await Promise.all([page.close(), worker.close()]);
