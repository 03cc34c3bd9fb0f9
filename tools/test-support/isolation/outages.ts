// Stories of outages that are measured against `resumeTimeout`. `npm test` scales them down, and the soak does not.
import { dial, listen } from '@chanmesh/node';
import { TCP } from '../loopback.js';
import { next } from '../next.js';
import { inbox, probe, upTo } from './inbox.js';
import type { Scene } from './scene.js';
import { newSite, type SiteKind } from './site.js';
import { admitting, TENANCIES, type TenancyName } from './tenancy.js';
import type { Scale } from './timing.js';

/** The only hub is away for longer than `resumeTimeout`. A client publishes meanwhile, and is back before the subscriber. */
export async function hubStaysAway(scene: Scene, scale: Scale, publishes: 'early' | 'late') {
  const [oldHub, newHub] = [scene.router('old hub'), scene.router('new hub')];
  const [publisher, subscriber] = [scene.router('publisher'), scene.router('subscriber')];
  const { url } = await listen(oldHub, TCP, scale.listen);
  const line = await scene.line(url);
  const got = inbox(subscriber, '/x');
  await dial(subscriber, line.url, scale.dial);
  await dial(publisher, url, scale.dial);

  await oldHub.close();
  line.down();
  if (publishes === 'early') publisher.publish('/x', 'meanwhile');
  await scene.pause(1.2 * scale.resumeTimeout);
  if (publishes === 'late') publisher.publish('/x', 'meanwhile');
  await Promise.all([next(publisher, publisher.sys.ready), listen(newHub, url, scale.listen)]);
  await publisher.settled();
  line.up();
  await next(subscriber, subscriber.sys.ready);

  publisher.publish('/x', 'afterwards');
  await got.has('afterwards');
  const arrived = got.values.includes('meanwhile');
  const told = scene.faultsAt(subscriber).length > 0;
  expect({ arrived, told }).not.toEqual({ arrived: false, told: false });
}

/** The only hub restarts, and a tab that wanted only `/other` never returns. */
export async function restartWithoutTab(
  scene: Scene,
  { listen: listening, dial: dialling }: Omit<Scale, 'resumeTimeout'>,
) {
  const [oldHub, newHub] = [scene.router('old hub'), scene.router('new hub')];
  const [publisher, subscriber, tab] = [
    scene.router('publisher'),
    scene.router('subscriber'),
    scene.router('tab'),
  ];
  const { url } = await listen(oldHub, TCP, listening);
  const line = await scene.line(url);
  const got = inbox(subscriber, '/x');
  inbox(tab, '/other');
  await Promise.all([
    dial(publisher, url, dialling),
    dial(subscriber, url, dialling),
    dial(tab, line.url, dialling),
  ]);

  await oldHub.close();
  line.down();
  const back = [publisher, subscriber].map((router) => next(router, router.sys.ready));
  await Promise.all([...back, listen(newHub, url, listening)]);
  return { newHub, publisher, subscriber, got };
}

/** What that tab did not want has all arrived, so nobody is told anything when the tab is given up. */
export async function tabNeverReturns(scene: Scene, scale: Scale) {
  const { newHub, publisher, subscriber, got } = await restartWithoutTab(scene, scale);
  for (const n of upTo(10)) publisher.publish('/x', n);
  // No event marks the end of the wait for a client that the new hub has never seen.
  await scene.pause(1.2 * scale.resumeTimeout);
  await probe(subscriber, publisher);
  await probe(publisher, subscriber);
  expect({ got: got.values, faults: scene.faultsAt(newHub, publisher, subscriber) }).toEqual({
    got: upTo(10),
    faults: [],
  });
}

/** One of two sites is cut off while it publishes, for long enough to lose its link and then what it has kept. */
export async function siteIsCutOff(scene: Scene, scale: Scale, tenancyName: TenancyName, kind: SiteKind) {
  const tenancy = TENANCIES[tenancyName];
  const [hub, office] = [scene.router('hub'), scene.router('office')];
  const { url } = await listen(hub, TCP, { ...scale.listen, ...admitting(tenancy) });
  const line = await scene.line(url);
  const [north, south] = [await newSite(scene, 'north', kind), await newSite(scene, 'south', kind)];
  const readings = inbox(office, `${tenancy.atHub('north')}/data`);
  inbox(north.device, `${tenancy.atHome('north')}/cmd`);
  inbox(south.device, `${tenancy.atHome('south')}/cmd`);
  await dial(office, url, scale.dial);
  await dial(north.gateway, line.url, { ...scale.dial, token: 'north' });
  await dial(south.gateway, url, { ...scale.dial, token: 'south' });
  const report = (value: unknown) => north.device.publish(`${tenancy.atHome('north')}/data`, value);
  report('before');
  await readings.has('before');

  line.down();
  for (const n of upTo(50)) {
    report(n);
    await scene.pause((2.4 * scale.resumeTimeout) / 50);
  }
  line.up();
  await next(north.gateway, north.gateway.sys.ready);
  report('afterwards');
  await readings.has('afterwards');
  await probe(office, south.device, `${tenancy.atHub('south')}/probe`, `${tenancy.atHome('south')}/probe`);

  expect({
    officeIsTold: scene.faultsAt(office).length > 0,
    northIsTold: scene.faultsAt(north.device).length > 0,
    south: scene.faultsAt(...south.routers),
  }).toEqual({ officeIsTold: true, northIsTold: true, south: [] });
}

/** Twenty clients are cut off for nine tenths of `resumeTimeout`, each with a message under way. */
export async function cutEndsJustInTime(scene: Scene, scale: Scale) {
  const hub = scene.router('hub');
  const line = await scene.line((await listen(hub, TCP, scale.listen)).url);
  const got = inbox<number>(hub, '/x');
  const clients = upTo(20).map((n) => scene.router(`client ${n}`));
  await Promise.all(clients.map((client) => dial(client, line.url, scale.dial)));

  line.down();
  clients.forEach((client, n) => client.publish('/x', n));
  await scene.pause(0.9 * scale.resumeTimeout);
  line.up();
  await Promise.all(clients.map((client) => next(client, client.sys.connect)));
  await Promise.all(clients.map((client, n) => probe(client, hub, `/probe/${n}`)));
  expect({ got: got.values.toSorted((a, b) => a - b), faults: scene.faultsAt() }).toEqual({
    got: upTo(20),
    faults: [],
  });
}
