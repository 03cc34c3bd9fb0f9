// Only wanted data leaves a site, once its hub has seen the first 32 KiB that nobody wanted.
import { dial, listen } from '@chanmesh/node';
import { globFilter, mount, type PeerOptions } from '@chanmesh/proxy';
import { inbox, upTo } from '../../../../tools/test-support/isolation/inbox.js';
import { inScene, type Scene } from '../../../../tools/test-support/isolation/scene.js';
import { newSite, SITE_KINDS, type SiteKind } from '../../../../tools/test-support/isolation/site.js';
import { TCP } from '../support/scene.js';

const KIB = 1024;

interface Story {
  readonly title: string;
  /** The hub's end of the site's link. */
  readonly rules?: PeerOptions;
  /** The site's own subscription. */
  readonly own?: string;
  /** The subscriptions of an office, which is the hub's other client. */
  readonly office: readonly string[];
  /** Ids that the site publishes on. */
  readonly wanted?: string;
  readonly unwanted?: readonly string[];
}

const STORIES: Story[] = [
  { title: 'what only the site itself subscribes to', own: '/raw/**', office: ['/alarms/*'] },
  {
    title: 'what only the mounted site itself subscribes to',
    rules: { translator: mount('/sites/north') },
    own: '/raw/**',
    office: ['/sites/north/alarms/*'],
  },
  {
    title: 'the unwanted part of a mounted site',
    rules: { translator: mount('/sites/north') },
    office: ['/sites/*/alarms/*'],
  },
  {
    title: "what is wanted only under another site's mount",
    rules: { translator: mount('/sites/north') },
    office: ['/sites/north/alarms/*', '/sites/south/raw/**', '/raw/**'],
  },
  {
    title: 'what shares its first segments with a wanted pattern',
    office: ['/line/*/alarm'],
    wanted: '/line/1/alarm',
    unwanted: ['/line/1/raw', '/line/2/raw'],
  },
  {
    title: 'what is subscribed to but blocked by a glob filter',
    rules: { filter: globFilter({ inward: { allow: ['/alarms/**'] } }) },
    office: ['/alarms/*', '/raw/1', '/raw/2'],
  },
  {
    title: 'what is subscribed to but blocked by a function filter',
    rules: { filter: { blockInward: ({ value }) => value.startsWith('/raw/') } },
    office: ['/alarms/*', '/raw/1', '/raw/2'],
  },
  {
    title: 'what a glob filter keeps from a subscription to everything',
    rules: { filter: globFilter({ inward: { allow: ['/alarms/**'] } }) },
    office: ['/**'],
  },
];

async function tappedSite(scene: Scene, kind: SiteKind, story: Omit<Story, 'title'>) {
  const { wanted = '/alarms/fire', unwanted = ['/raw/1', '/raw/2'] } = story;
  const [hub, office] = [scene.router('hub'), scene.router('office')];
  const [alarms] = story.office.map((id) => inbox(office, id));
  await dial(office, (await listen(hub, TCP)).url);
  const line = await scene.line((await listen(hub, TCP, story.rules)).url);
  let wire = '';
  line.relay.onData = (chunk) => (wire += chunk.toString('latin1'));
  const { gateway, device } = await newSite(scene, 'site', kind);
  if (story.own) inbox(device, story.own);
  await dial(gateway, line.url);

  let rounds = 0;
  /** Publishes 16 KiB on the unwanted ids and then an alarm, and gives how many of the former crossed the line. */
  async function round() {
    const mark = `round ${rounds++};`;
    for (const n of upTo(16)) device.publish(unwanted[n % unwanted.length]!, `${mark}${n}`.padEnd(KIB));
    device.publish(wanted, rounds);
    await alarms!.has(rounds);
    await Promise.all([hub.settled(), device.settled()]);
    return wire.split(mark).length - 1;
  }
  /** Uses up the first 32 KiB, with a round to spare for the hub's answer. */
  async function warmUp() {
    for (let left = 4; left > 0; left--) await round();
  }
  return { office, round, warmUp };
}

describe.each(SITE_KINDS)('a site that is a %s', (kind) => {
  test.each(STORIES)(
    'stops sending $title',
    inScene(async (scene, story: Story) => {
      const { round, warmUp } = await tappedSite(scene, kind, story);
      await warmUp();
      expect({ crossed: await round(), faults: scene.faultsAt() }).toEqual({ crossed: 0, faults: [] });
    }),
  );

  test.each([
    { has: 'no mount', prefix: '' },
    { has: 'a mount', prefix: '/sites/north' },
  ])(
    'and has $has sends all that a new subscription wants, and stops when that goes away again',
    inScene(async (scene, { prefix }: { prefix: string }) => {
      const rules = prefix ? { translator: mount(prefix) } : {};
      const { office, round, warmUp } = await tappedSite(scene, kind, {
        rules,
        office: [`${prefix}/alarms/*`],
      });
      await warmUp();

      const raw = inbox(office, `${prefix}/raw/**`);
      await office.settled();
      const whileWanted = await round();
      raw.subscription.close();
      await office.settled();
      await warmUp();
      expect({ whileWanted, delivered: raw.values.length, afterwards: await round() }).toEqual({
        whileWanted: 16,
        delivered: 16,
        afterwards: 0,
      });
    }),
  );
});
