// A fault counts just the messages that were lost, and a hub counts what it gives up.
import { dial, listen } from '@chanmesh/node';
import { startDoomedPeer } from '../../../../tools/test-support/isolation/doomed-peer.js';
import { inbox, probe, upTo } from '../../../../tools/test-support/isolation/inbox.js';
import { inScene, type Scene } from '../../../../tools/test-support/isolation/scene.js';
import { SITE_KINDS } from '../../../../tools/test-support/isolation/site.js';
import { admitting, TENANCIES, type TenancyName } from '../../../../tools/test-support/isolation/tenancy.js';
import { next, TCP } from '../support/scene.js';

const CASES = (Object.keys(TENANCIES) as TenancyName[]).flatMap((tenancy) =>
  SITE_KINDS.map((kind) => ({ tenancy, kind })),
);
type Case = (typeof CASES)[number];

/** In one turn, three messages go to a site that has died and five to a healthy one. Resolves when the loss is told. */
async function loseThreeOfEight(scene: Scene, { tenancy: name, kind }: Case, by: 'client' | 'hub') {
  const tenancy = TENANCIES[name];
  const unconfined = name === 'no mount or filter' && kind === 'relay';
  const [hub, office, south] = [scene.router('hub'), scene.router('office'), scene.router('south')];
  const { url } = await listen(hub, TCP, admitting(tenancy));
  const got = inbox(south, `${tenancy.atHome('south')}/in/cmd`);
  await dial(south, url, { token: 'south' });
  await dial(office, url);
  const north = await startDoomedPeer(scene, {
    urls: [url],
    relays: kind === 'relay',
    root: tenancy.atHome('north'),
    options: { resumeTimeout: 1000, token: 'north' },
  });

  // A frozen peer keeps its connection, so the messages are accepted for it however slow the machine is.
  await north.becomes('frozen');
  const publisher = by === 'hub' ? hub : office;
  const told = next(publisher, publisher.sys.fault);
  for (const n of upTo(8)) publisher.publish(`${tenancy.atHub(n % 3 === 1 ? 'north' : 'south')}/in/cmd`, n);
  await got.has(6);
  await north.becomes('dead');
  await told;
  await probe(hub, office);
  await probe(hub, south, `${tenancy.atHub('south')}/probe`, `${tenancy.atHome('south')}/probe`);
  return {
    counted: scene.countedAt(publisher),
    droppedAtHub: hub.stats().dropped,
    delivered: got.values.length,
    // Behind a relay that nothing confines, anybody may have published anything.
    faultsAtSouth: scene.faultsAt(south).filter(({ code }) => !(unconfined && code === 'ERR_LINK_LOST')),
  };
}

const EXACT = { counted: 3, droppedAtHub: 3, delivered: 5, faultsAtSouth: [] };

test.concurrent.each(CASES)(
  "with $tenancy, a client's fault and its hub's stats count only the messages for a lost $kind",
  inScene(async (scene, variant: Case) => {
    expect(await loseThreeOfEight(scene, variant, 'client')).toEqual(EXACT);
  }),
);

test.concurrent(
  "a hub's fault and stats count only its own messages for a lost site",
  inScene(async (scene) => {
    expect(await loseThreeOfEight(scene, { tenancy: 'mounts', kind: 'leaf' }, 'hub')).toEqual(EXACT);
  }),
);
