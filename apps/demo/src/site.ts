import { linksOf } from '@chanmesh/proxy';
import type { Router } from '@chanmesh/router';
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import type { ChildSetup, Gateway } from './contract.js';

export interface Child {
  readonly process: ChildProcess;
  /** Where its router listens. */
  readonly url: string;
}

export type Site = Record<'plant' | Gateway, Child>;

/** Starts the plant and the two gateways, each in a process that ends when this one does. */
export async function startSite(live: boolean): Promise<Site> {
  const plant = await startChild('plant', { name: 'plant', live });
  const gateway = (name: Gateway): Promise<Child> =>
    startChild('gateway', { name, live, plantUrl: plant.url });
  const [east, west] = await Promise.all([gateway('east'), gateway('west')]);
  return { plant, east, west };
}

function startChild(script: string, setup: ChildSetup): Promise<Child> {
  const child = fork(new URL(`./processes/${script}.js`, import.meta.url), [JSON.stringify(setup)]);
  return new Promise((resolve, reject) => {
    child.once('message', (url: string) => resolve({ process: child, url }));
    child.once('error', reject).once('exit', () => reject(new Error(`${setup.name} did not start.`)));
  });
}

export async function stopSite(site: Site): Promise<void> {
  const running = Object.values(site).filter((child) => child.process.connected);
  await Promise.all(
    running.map((child) => {
      child.process.disconnect();
      return once(child.process, 'exit');
    }),
  );
}

export function topologyOf(site: Site): string {
  const row = (name: string, pid: number | undefined, text: string): string =>
    `  ${name.padEnd(7)} pid ${String(pid).padEnd(8)} ${text}`;
  return [
    'Four routers in four processes',
    '',
    '            ┌── tcp ── east ── ws ──┐',
    '    plant ──┤                       ├── office',
    '            └── tcp ── west ── ws ──┘',
    '',
    row('plant', site.plant.process.pid, `${site.plant.url}  keeps /line/*/recipe in`),
    row('east', site.east.process.pid, `${site.east.url}   mounts the plant at /plant`),
    row('west', site.west.process.pid, `${site.west.url}   mounts the plant at /plant`),
    row('office', process.pid, 'dials both gateways, and prints what follows'),
  ].join('\n');
}

/** Returns a function that says how many messages have come through each gateway since this call. */
export function meterGateways(office: Router): () => Record<Gateway, number> {
  const start = new Map(linksOf(office).map((link) => [link.number, link.messagesReceived]));
  return () => {
    const counts = { east: 0, west: 0 };
    for (const { peer, number, messagesReceived } of linksOf(office)) {
      if (peer.name === 'east' || peer.name === 'west')
        counts[peer.name] += messagesReceived - (start.get(number) ?? 0);
    }
    return counts;
  };
}
