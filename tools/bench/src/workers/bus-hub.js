// The hub of a bus row.
import { loadBusPeer } from './bus-peer.js';

export { cpuSeconds } from './instruments.js';

let hub;

export async function start(peer, options) {
  hub = await (await loadBusPeer(peer)).startHub(options);
  const { url, publisherUrl = url, pid = process.pid } = hub;
  return { url, publisherUrl, pid };
}

export const connections = () => hub.connections();
