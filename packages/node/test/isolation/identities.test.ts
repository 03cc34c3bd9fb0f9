// What is kept belongs to whoever it was accepted from: it is never replayed under another identity or mount.
import { dial, listen } from '@chanmesh/node';
import { type AuthGrant, globFilter, mount } from '@chanmesh/proxy';
import type { Router } from '@chanmesh/router';
import { probe } from '../../../../tools/test-support/isolation/inbox.js';
import { inScene, type Scene } from '../../../../tools/test-support/isolation/scene.js';
import { newSite, SITE_KINDS, type SiteKind } from '../../../../tools/test-support/isolation/site.js';
import { next, QUICKLY, TCP } from '../support/scene.js';

const mounted = (identity: string, prefix: string) => ({ identity, translator: mount(prefix) });
const globbed = (identity: string) => ({ identity, filter: globFilter({ inward: { allow: ['/notes'] } }) });
const judged = (identity: string): AuthGrant => ({
  identity,
  filter: { blockInward: ({ value }) => value !== '/notes' },
});

/** The grants for a page's first token and for its second. Each lets `/notes` in. */
const CHANGES = {
  'another tenant': [mounted('a', '/t/a'), mounted('b', '/t/b')],
  'the same identity at another mount': [mounted('a', '/t/a'), mounted('a', '/t/b')],
  'another identity at the same mount': [mounted('a', '/t/a'), mounted('b', '/t/a')],
  'another identity behind the same glob filter': [globbed('a'), globbed('b')],
  'another identity behind the same function filter': [judged('a'), judged('b')],
} satisfies Record<string, [AuthGrant, AuthGrant]>;

type Outage = 'restarts' | 'is out of reach past resumeTimeout';

/** A site publishes between links, and comes back with its second token. Gives what its hub then gets. */
async function publishBetweenLinks(scene: Scene, grants: AuthGrant[], kind: SiteKind, outage: Outage) {
  const arrivals: { value: unknown; identity?: string }[] = [];
  const open = (hub: Router, url: string) => {
    hub.subscribe('/**', (value, { from }) => void arrivals.push({ value, identity: from?.identity }));
    return listen(hub, url, { authenticate: ({ token }) => grants[Number(token)] });
  };
  let hub = scene.router('hub');
  const { url } = await open(hub, TCP);
  const line = await scene.line(url);
  const { gateway, device } = await newSite(scene, 'page', kind);
  let token = '0';
  let onAsked = () => {};
  const fetchToken = () => {
    onAsked();
    return token;
  };
  const resumeTimeout = outage === 'restarts' ? undefined : 1500;
  await dial(gateway, line.url, { ...QUICKLY, resumeTimeout, token: fetchToken });

  const unlinked = next(gateway, gateway.sys.disconnect);
  if (outage === 'restarts') await hub.close();
  line.down();
  await unlinked;
  if (outage === 'restarts') await open((hub = scene.router('new hub')), url);
  device.publish('/notes', 'kept');
  if (device !== gateway) await probe(device, gateway);
  token = '1';
  // An attempt that is under way has the first token.
  await new Promise<void>((resolve) => (onAsked = resolve));
  line.up();
  await next(gateway, gateway.sys.ready);

  const last = next(hub, '/**', (value) => value === 'afterwards');
  await device.settled();
  device.publish('/notes', 'afterwards');
  await last;
  if (device !== gateway) await probe(gateway, device);
  const losses = scene
    .faultsAt(device)
    .filter(({ code, id }) => code === 'ERR_MESSAGES_LOST' && id === '/notes');
  return { kept: arrivals.filter(({ value }) => value === 'kept'), losses: losses.map(({ count }) => count) };
}

const CASES = (Object.keys(CHANGES) as (keyof typeof CHANGES)[]).flatMap((change) =>
  SITE_KINDS.map((kind) => ({ change, kind })),
);

describe.each<Outage>(['restarts', 'is out of reach past resumeTimeout'])('while its hub %s', (outage) => {
  test.concurrent.each(outage === 'restarts' ? CASES : CASES.slice(0, 4))(
    'what a $kind publishes is dropped, with a fault, if it comes back as $change',
    inScene(async (scene, { change, kind }: (typeof CASES)[number]) => {
      expect(await publishBetweenLinks(scene, CHANGES[change], kind, outage)).toEqual({
        kept: [],
        losses: [1],
      });
    }),
  );
});

test.concurrent.each(SITE_KINDS)(
  'what a %s publishes while its hub restarts arrives if its new token gives the same identity and mount',
  inScene(async (scene, kind: SiteKind) => {
    const grants = [mounted('a', '/t/a'), mounted('a', '/t/a')];
    expect(await publishBetweenLinks(scene, grants, kind, 'restarts')).toEqual({
      kept: [{ value: 'kept', identity: 'a' }],
      losses: [],
    });
  }),
);
