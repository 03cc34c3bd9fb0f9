import { dial, type Listener, listen, type Proxy } from '@chanmesh/node';
import type { Router } from '@chanmesh/router';
import { TCP } from '../loopback.js';
import { type Fate, startDoomedPeer } from './doomed-peer.js';
import type { Scene } from './scene.js';
import { admitting, STAFF, type Tenancy } from './tenancy.js';
import { PATIENT } from './timing.js';

/** Where the doomed peer is: how many healthy hubs there are, and how it is linked to them. */
export const PLACES = {
  'leaf of the only hub': { hubs: 1, relays: false, link: 'client' },
  leaf: { hubs: 3, relays: false, link: 'client' },
  relay: { hubs: 3, relays: true, link: 'client' },
  'hub of a full mesh': { hubs: 3, relays: true, link: 'peer' },
  'uplink of the only hub': { hubs: 1, relays: true, link: 'uplink' },
} as const;

export type Place = keyof typeof PLACES;

export interface Hub {
  readonly router: Router;
  readonly listener: Listener;
  readonly url: string;
}

/** A full mesh of healthy hubs, and one doomed peer that uses other ids than the tenant "healthy" does. */
export async function troubledMesh(scene: Scene, place: Place, tenancy: Tenancy) {
  const { hubs: count, relays, link } = PLACES[place];
  const hubs: Hub[] = [];
  for (const name of ['east', 'west', 'north'].slice(0, count)) {
    const router = scene.router(name);
    for (const { url } of hubs) await dial(router, url, PATIENT);
    const listener = await listen(router, TCP, { ...PATIENT, ...admitting(tenancy) });
    hubs.push({ router, listener, url: listener.url });
  }
  const east = hubs[0]!;

  const doomed = await startDoomedPeer(scene, {
    relays,
    listens: link === 'uplink',
    urls: { client: [east.url], peer: hubs.map(({ url }) => url), uplink: [] }[link],
    root: link === 'peer' ? tenancy.atHub('doomed') : tenancy.atHome('doomed'),
    options: link === 'uplink' ? PATIENT : { ...PATIENT, token: link === 'peer' ? STAFF : 'doomed' },
  });
  const links: Proxy[] =
    link === 'uplink'
      ? [await dial(east.router, doomed.url, { ...PATIENT, ...tenancy.rules('doomed') })]
      : hubs.flatMap(({ listener }) => listener.links.filter(({ peer }) => peer.name === 'doomed'));
  await east.router.once(`${tenancy.atHub('doomed')}/out0`);

  return {
    hubs,
    /** Links a router as the healthy tenant. */
    link: (router: Router, ...to: Hub[]) =>
      dial(
        router,
        to.map(({ url }) => url),
        { ...PATIENT, token: 'healthy' },
      ),
    strike: (fate: Fate) => doomed.becomes(fate),
    /** Ends the links to the doomed peer, whose `resumeTimeout` would outlast the test. */
    async giveUp() {
      for (const each of links) each.abort();
      await Promise.all(links.map(({ closed }) => closed));
    },
  };
}

export type TroubledMesh = Awaited<ReturnType<typeof troubledMesh>>;
