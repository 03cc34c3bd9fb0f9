// Nobody waits for the absent: each call that can wait, beside each kind of absent peer.
import { dial } from '@chanmesh/node';
import { listIds } from '@chanmesh/proxy';
import type { Router } from '@chanmesh/router';
import { call, serve } from '@chanmesh/rpc';
import { hold, watch } from '@chanmesh/state';
import { FATES, startDoomedPeer } from '../../../../tools/test-support/isolation/doomed-peer.js';
import { inbox, probe, upTo } from '../../../../tools/test-support/isolation/inbox.js';
import { inScene, type Scene } from '../../../../tools/test-support/isolation/scene.js';
import { TENANCIES, type TenancyName } from '../../../../tools/test-support/isolation/tenancy.js';
import { PATIENT } from '../../../../tools/test-support/isolation/timing.js';
import {
  type Hub,
  type Place,
  PLACES,
  type TroubledMesh,
  troubledMesh,
} from '../../../../tools/test-support/isolation/troubled-mesh.js';
import { unfinished, WAITING_TEST } from '../../../../tools/test-support/isolation/unfinished.js';

interface Cast {
  readonly scene: Scene;
  readonly mesh: TroubledMesh;
  /** A client of the first hub, which has no other part. */
  readonly caller: Router;
  /** A client of the second hub, if there is one. */
  readonly partner: Router;
  /** An id of the healthy tenant, which no other call uses. */
  readonly id: string;
}

/** Sets up while all is well, and gives what to do once the peer is absent. */
type Wait = (cast: Cast) => () => Promise<unknown>;

const WAITS: Record<string, Wait> = {
  dial({ scene, mesh, partner, id }) {
    const newcomer = scene.router('newcomer');
    const got = inbox(newcomer, id);
    return async () => {
      await mesh.link(newcomer, mesh.hubs[0]!);
      partner.publish(id, 'welcome');
      await got.has('welcome');
    };
  },
  'settled() after dialling'({ scene, mesh, partner, id }) {
    const newcomer = scene.router('second newcomer');
    return async () => {
      await mesh.link(newcomer, mesh.hubs[0]!);
      const got = inbox(newcomer, id);
      await newcomer.settled();
      partner.publish(id, 'first');
      await got.has('first');
    };
  },
  'settled() after subscribing'({ caller, partner, id }) {
    return async () => {
      const got = inbox(caller, id);
      await caller.settled();
      partner.publish(id, 'first');
      await got.has('first');
    };
  },
  'settled() after publishing'({ caller, partner, id }) {
    const got = inbox(partner, id);
    return async () => {
      caller.publish(id, 'news');
      await caller.settled();
      expect(got.values).toEqual(['news']);
    };
  },
  "a subscription's drain()"({ caller, partner, id }) {
    const got = inbox(caller, id);
    return async () => {
      partner.publish(id, 'last');
      await got.subscription.drain();
      expect(got.values).toEqual(['last']);
    };
  },
  caughtUp({ caller, partner, id }) {
    const got = inbox(partner, id);
    return async () => {
      // More than a link's first window.
      for (const n of upTo(2000)) caller.publish(id, n);
      await caller.caughtUp(id);
      await got.has(1999);
    };
  },
  "a watcher's ready"({ caller, partner, id }) {
    hold(partner, id, 'here');
    return async () => {
      const watcher = watch(caller, id);
      await watcher.ready;
      expect(watcher.entries()).toMatchObject([{ value: 'here' }]);
    };
  },
  'a call'({ caller, partner, id }) {
    serve(partner, id, (n: number) => 2 * n);
    return async () => expect(await call(caller, id, 21)).toBe(42);
  },
  'a call that nobody serves'({ caller, id }) {
    return () => expect(call(caller, id)).rejects.toMatchObject({ code: 'ERR_NO_RESPONDER' });
  },
  listIds({ caller, partner, id }) {
    serve(partner, id, () => undefined);
    return async () => expect((await listIds(caller)).map((listed) => listed.id.value)).toContain(id);
  },
  "a new sender's send and close"({ caller, partner, id }) {
    const got = inbox(partner, id);
    return async () => {
      const sender = caller.attachSender(id);
      await sender.send('job');
      await sender.close();
      await got.has('job');
    };
  },
  "a client's close"({ caller, partner, id }) {
    const got = inbox(partner, id);
    return async () => {
      caller.publish(id, 'goodbye');
      await caller.close();
      await got.has('goodbye');
    };
  },
};

/** Those that take several hubs. */
async function waitsOfHubs(scene: Scene, mesh: TroubledMesh, partner: Router, root: string) {
  const [east, west, north] = mesh.hubs as [Hub, Hub, Hub];
  const [newHub, mover] = [scene.router('new hub'), scene.router('mover')];
  const [there, back] = [inbox(partner, `${root}/there`), inbox(mover, `${root}/back`)];
  const link = await mesh.link(mover, north, east);
  let cycle: Promise<unknown> | undefined;
  const closeCycle = () =>
    (cycle ??= dial(newHub, east.url, PATIENT).then(() => dial(newHub, west.url, PATIENT)));
  return {
    'a dial that closes a cycle': closeCycle,
    'settled() after closing a cycle': () => closeCycle().then(() => newHub.settled()),
    async 'a hand-over from a closing hub'() {
      const closed = north.router.close();
      mover.publish(`${root}/there`, 'during');
      partner.publish(`${root}/back`, 'during');
      await Promise.all([closed, there.has('during'), back.has('during')]);
      expect(link.peer.name).toBe('east');
    },
  };
}

const TENANCY_NAMES: TenancyName[] = ['no mount or filter', 'mounts', 'glob filters'];
const VARIANTS = FATES.flatMap((fate) => TENANCY_NAMES.map((tenancy) => ({ fate, tenancy })));
const CASES = (Object.keys(PLACES) as Place[]).flatMap((place) =>
  VARIANTS.map((variant) => ({ place, ...variant })),
);

test.concurrent.each(CASES)(
  'nobody waits for a $fate $place, or gets a fault from it, with $tenancy',
  inScene(async (scene, { place, fate, tenancy }: (typeof CASES)[number]) => {
    const mesh = await troubledMesh(scene, place, TENANCIES[tenancy]);
    const [east, west = east] = mesh.hubs as [Hub, Hub?];
    const root = TENANCIES[tenancy].atHome('healthy');
    const partner = scene.router('partner');
    await mesh.link(partner, west);
    const callers: Router[] = [];
    const calls: Record<string, () => Promise<unknown>> =
      east === west ? {} : await waitsOfHubs(scene, mesh, partner, root);
    for (const [name, wait] of Object.entries(WAITS)) {
      const caller = scene.router(name);
      calls[name] = wait({ scene, mesh, caller, partner, id: `${root}/topic${callers.length}` });
      callers.push(caller);
      await mesh.link(caller, east);
    }
    await partner.settled();

    await mesh.strike(fate);
    const problems = await unfinished(calls);
    const faultsMeanwhile = scene.faultsAt();
    await mesh.giveUp();
    const probes = [partner, ...callers.filter(({ closed }) => !closed)].map((to, n) =>
      probe(east.router, to, `${TENANCIES[tenancy].atHub('healthy')}/probe${n}`, `${root}/probe${n}`),
    );
    await Promise.all(probes);
    // Behind a relay that nothing confines, anybody may have published anything, so its loss concerns every subscriber.
    const unconfined =
      PLACES[place].link === 'peer' || (PLACES[place].relays && tenancy === 'no mount or filter');
    const faults = scene.faultsAt().filter(({ code }) => !(unconfined && code === 'ERR_LINK_LOST'));
    expect({ problems, faultsMeanwhile, faults }).toEqual({ problems: [], faultsMeanwhile: [], faults: [] });
  }),
  WAITING_TEST,
);

// A watcher's `ready` and a call to another router are left out: only the hub can answer those.
test.concurrent.each(VARIANTS)(
  'a client does not wait for its own $fate hub when it has nothing for it, with $tenancy',
  inScene(async (scene, { fate, tenancy }: (typeof VARIANTS)[number]) => {
    const root = TENANCIES[tenancy].atHome('doomed');
    const hub = await startDoomedPeer(scene, { listens: true, relays: true, root, options: PATIENT });
    const waits: Record<string, (client: Router) => Promise<unknown>> = {
      'settled()': (client) => (inbox(client, '/own/new'), client.settled()),
      "a subscription's drain()": (client) => inbox(client, '/own/new').subscription.drain(),
      'a call that it serves itself': async (client) =>
        expect(await call(client, '/own/double', 21)).toBe(42),
      listIds: async (client) =>
        expect((await listIds(client)).map(({ id }) => id.value)).toContain('/own/double'),
      async "a new sender's send and close"(client) {
        const [got, sender] = [inbox(client, '/own/jobs'), client.attachSender('/own/jobs')];
        await sender.send('job');
        await Promise.all([sender.close(), got.has('job')]);
      },
      close: (client) => client.close(),
    };
    // A hub asks a leaf for all that its link lets by.
    if (tenancy === 'no mount or filter') delete waits["a new sender's send and close"];
    const calls: Record<string, () => Promise<unknown>> = {};
    for (const [name, wait] of Object.entries(waits)) {
      const client = scene.router(name);
      serve(client, '/own/double', (n: number) => 2 * n);
      await dial(client, hub.url, { ...PATIENT, ...TENANCIES[tenancy].rules('doomed') });
      calls[name] = () => wait(client);
    }

    await hub.becomes(fate);
    const problems = await unfinished(calls);
    expect({ problems, faults: scene.faultsAt() }).toEqual({ problems: [], faults: [] });
  }),
  WAITING_TEST,
);
