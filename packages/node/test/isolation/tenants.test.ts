// One tenant's trouble makes no other wait, and a fault goes only to those whom it concerns.
import { dial, listen } from '@chanmesh/node';
import { startDoomedPeer } from '../../../../tools/test-support/isolation/doomed-peer.js';
import { inbox, probe } from '../../../../tools/test-support/isolation/inbox.js';
import { siteIsCutOff } from '../../../../tools/test-support/isolation/outages.js';
import { inScene } from '../../../../tools/test-support/isolation/scene.js';
import { SITE_KINDS } from '../../../../tools/test-support/isolation/site.js';
import { admitting, CONFINING, TENANCIES } from '../../../../tools/test-support/isolation/tenancy.js';
import { PATIENT, scaledTo } from '../../../../tools/test-support/isolation/timing.js';
import { unfinished, WAITING_TEST } from '../../../../tools/test-support/isolation/unfinished.js';
import { next, TCP } from '../support/scene.js';

const CASES = CONFINING.flatMap((tenancy) => SITE_KINDS.map((kind) => ({ tenancy, kind })));
type Case = (typeof CASES)[number];

test.concurrent.each(CASES)(
  'with $tenancy, a new page subscribes and settles although a $kind of another tenant has died',
  inScene(async (scene, { tenancy: name, kind }: Case) => {
    const tenancy = TENANCIES[name];
    const [hub, page] = [scene.router('hub'), scene.router('page')];
    const { url } = await listen(hub, TCP, { ...PATIENT, ...admitting(tenancy) });
    const doomed = await startDoomedPeer(scene, {
      urls: [url],
      relays: kind === 'relay',
      root: tenancy.atHome('a'),
      options: { ...PATIENT, token: 'a' },
    });

    await doomed.becomes('dead');
    const problems = await unfinished({
      async page() {
        await dial(page, url, { ...PATIENT, token: 'b' });
        const got = inbox(page, `${tenancy.atHome('b')}/news`);
        await page.settled();
        hub.publish(`${tenancy.atHub('b')}/news`, 'first');
        await got.has('first');
      },
    });
    expect(problems).toEqual([]);
  }),
  WAITING_TEST,
);

test.concurrent.each(CASES)(
  'with $tenancy, a $kind that publishes on 17 ids and dies alarms its own tenant and no other',
  inScene(async (scene, { tenancy: name, kind }: Case) => {
    const tenancy = TENANCIES[name];
    const [hub, colleague, stranger] = [
      scene.router('hub'),
      scene.router('colleague'),
      scene.router('stranger'),
    ];
    const { url } = await listen(hub, TCP, admitting(tenancy));
    const heard = next(colleague, `${tenancy.atHome('a')}/out16`);
    inbox(colleague, `${tenancy.atHome('a')}/out0`);
    // The dead client's own names, where the tenants have mounts.
    for (const id of ['/out0', '/news']) inbox(stranger, tenancy.atHome('b') + id);
    // A function's verdict on a pattern says nothing of the ids that the pattern matches.
    if (name !== 'function filters') inbox(stranger, `${tenancy.atHome('b')}/**`);
    await dial(colleague, url, { token: 'a' });
    await dial(stranger, url, { token: 'b' });
    const doomed = await startDoomedPeer(scene, {
      urls: [url],
      relays: kind === 'relay',
      root: tenancy.atHome('a'),
      options: { resumeTimeout: 300, token: 'a' },
    });
    await heard;

    await Promise.all([next(colleague, colleague.sys.fault), doomed.becomes('dead')]);
    await probe(hub, stranger, `${tenancy.atHub('b')}/probe`, `${tenancy.atHome('b')}/probe`);
    expect({ colleague: scene.faultsAt(colleague), stranger: scene.faultsAt(stranger) }).toMatchObject({
      colleague: [{ code: 'ERR_LINK_LOST', id: `${tenancy.atHome('a')}/out0` }],
      stranger: [],
    });
  }),
);

test.concurrent.each(CASES)(
  'with $tenancy, a $kind that is cut off past resumeTimeout and returns raises no fault at another site',
  inScene((scene, { tenancy, kind }: Case) => siteIsCutOff(scene, scaledTo(500), tenancy, kind)),
);
