// The hub of a bus row.
import { programCpuSeconds } from '../harness/cpu.js';
import { loadBusPeer } from './bus-peer.js';
import { cpuSeconds as ownCpuSeconds } from './instruments.js';

let hub;

export async function start(peer, options) {
  hub = await (await loadBusPeer(peer)).startHub(options);
  const { url, publisherUrl = url, pid = process.pid } = hub;
  return { url, publisherUrl, pid };
}

export const connections = () => hub.connections();

export const cpuSeconds = () => (hub.pid ? programCpuSeconds(hub.pid) : ownCpuSeconds());
