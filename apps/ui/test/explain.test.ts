import { dial, listen } from '@chanmesh/node';
import { type ConnectOptions, globFilter, mount } from '@chanmesh/proxy';
import { pathId, type Router } from '@chanmesh/router';
import { serve } from '@chanmesh/rpc';
import fc from 'fast-check';
import { useHubs } from '../../../packages/nats/test/hubs.js';
import { fullMesh, link, many, router, settle } from '../../../packages/proxy/test/mesh/scene.js';
import { describeWithNats } from '../../../tools/test-support/nats-server.js';
import { explainInDetail, revealToThoseWhoSee, sentencesOf } from '../src/extension.js';
import { explain, revealLinks } from '../src/index.js';

const ignore = () => undefined;
const why = async (from: Router, id: Parameters<typeof explain>[1]) =>
  sentencesOf(await explainInDetail(from, id));

function revealing(name: string) {
  const made = router(name);
  revealLinks(made);
  return made;
}

/** An operator and two mounted sites at one hub. Only north receives. */
async function factory({ toNorth = {}, atNorth = {}, toOperator = {} }: Record<string, ConnectOptions> = {}) {
  const [operator, hub, north, south] = [
    router('operator'),
    revealing('hub'),
    revealing('plant'),
    revealing('mill'),
  ];
  await link(hub, operator, toOperator);
  const northLink = await link(
    hub,
    north,
    { name: 'north', translator: mount('/sites/north'), ...toNorth },
    atNorth,
  );
  await link(hub, south, { name: 'south', translator: mount('/sites/south') });
  const heard = jest.fn();
  north.subscribe('/cmd/stop', heard);
  await settle();
  return { operator, hub, north, south, northLink, heard };
}

const STOP = '/sites/north/cmd/stop';

test('it follows an id through a mount, under the name that each router has for it, and sends nothing', async () => {
  const { operator, heard } = await factory();
  expect(await explain(operator, STOP)).toStrictEqual({
    receivers: 1,
    steps: [
      { router: 'operator', link: 'hub', id: STOP, outcome: 'forwarded' },
      { router: 'hub', link: 'north', id: STOP, outcome: 'forwarded' },
      { router: 'plant', id: '/cmd/stop', outcome: 'delivered' },
      { router: 'hub', link: 'south', id: STOP, outcome: 'outside-mount' },
    ],
  });
  expect(await why(operator, STOP)).toEqual(['Delivered to 1 receiver: at plant.']);
  expect(heard).not.toHaveBeenCalled();
});

test.each([
  [
    { toNorth: { filter: globFilter({ outward: { deny: ['/**/cmd/**'] } }) } },
    STOP,
    'Blocked at hub by the outward filter of link north.',
  ],
  [
    { atNorth: { filter: globFilter({ inward: { deny: ['/cmd/**'] } }) } },
    STOP,
    'Blocked at plant by the inward filter of link hub.',
  ],
  [
    { toOperator: { filter: globFilter({ inward: { allow: [] } }) } },
    STOP,
    'Blocked at hub by the inward filter of link operator.',
  ],
  [{ toNorth: { relay: false } }, STOP, 'Stopped at hub: link north does not relay.'],
  [{ toOperator: { relay: false } }, STOP, 'Stopped at hub: link operator does not relay.'],
  [{}, `${STOP}p`, 'No receiver wants /cmd/stopp at plant. Check the spelling of the id.'],
  [{}, '/cmd/stop', 'No receiver wants /cmd/stop at hub. Check the spelling of the id.'],
])('it names the cause (%#)', async (options, id, sentence) => {
  const { operator } = await factory(options);
  expect([(await explain(operator, id)).receivers, (await why(operator, id))[0]]).toEqual([0, sentence]);
});

test('a server, another type and a local scope are causes too', async () => {
  const { operator, hub, north } = await factory();
  serve(north, '/status', ignore);
  hub.subscribe(pathId('/typed', { type: 'A' }), ignore);
  hub.subscribe(pathId('/private', { scope: 'local' }), ignore);
  await settle();
  const last = async (id: Parameters<typeof explain>[1]) =>
    (await explain(operator, id)).steps.filter(({ outcome }) => outcome !== 'outside-mount').at(-1)!.outcome;
  expect(await last('/sites/north/status')).toBe('only-served');
  expect(await last(pathId('/typed', { type: 'B' }))).toBe('type-mismatch');
  expect(await last(pathId(STOP, { scope: 'local' }))).toBe('local-only');
  expect(await last('/private')).toBe('no-receiver');
});

test('a link whose peer is frozen is down, and the answer does not wait for it', async () => {
  const { operator, northLink } = await factory({ toNorth: { timeouts: { stall: 100 } } });
  northLink.wire.other.stopReading();
  expect(await why(operator, STOP)).toEqual(['Stopped at hub: link north is down.']);
});

test('so is one that is being dialled again', async () => {
  const [hub, site] = [router('hub'), router('site')];
  const listener = await listen(hub, 'tcp://127.0.0.1:0');
  await dial(site, listener.url, { name: 'uplink' });
  const gone = site.once(site.sys.disconnect);
  await hub.close();
  await gone;
  expect((await explain(site, '/a')).steps).toEqual([
    { router: 'site', link: 'uplink', id: '/a', outcome: 'link-down' },
  ]);
});

test('a router that does not reveal, or no longer does, says nothing; its hub knows what it has asked for', async () => {
  const [operator, hub, client] = [router('operator'), router('hub'), router('client')];
  for (const leaf of [operator, client]) await link(hub, leaf);
  client.subscribe('/a', ignore);
  const revealed = revealLinks(hub);
  await settle();
  expect((await why(operator, '/a')).slice(0, 1)).toEqual([
    'Delivered to at least 1 receiver: behind link client of hub.',
  ]);
  revealed.close();
  expect(await explain(operator, '/a')).toEqual({
    receivers: 0,
    steps: [{ router: 'operator', link: 'hub', id: '/a', outcome: 'forwarded' }],
  });
});

test('it tells nothing of an id that a filter hides from the asker', async () => {
  const { operator } = await factory({
    toOperator: { filter: globFilter({ outward: { deny: ['/sites/north/**'] } }) },
  });
  const [wanted, unwanted] = [
    await explainInDetail(operator, STOP),
    await explainInDetail(operator, `${STOP}p`),
  ];
  expect([wanted.receivers, wanted.steps.map(({ outcome }) => outcome)]).toEqual([
    0,
    ['forwarded', 'hidden'],
  ]);
  expect(JSON.stringify(unwanted).replaceAll(`${STOP}p`, STOP)).toBe(JSON.stringify(wanted));
});

test('a tenant learns nothing of the links that its mount hides', async () => {
  const { hub, south } = await factory();
  const watcher = router('watcher');
  await link(hub, watcher, { filter: globFilter({ outward: { allow: ['/public/**'] } }) });
  watcher.subscribe('/**', ignore);
  hub.subscribe('/sites/south/alarm', ignore);
  await settle();
  const explanation = await explainInDetail(south, '/alarm');
  expect(explanation.steps).toContainEqual(
    expect.objectContaining({ id: '/sites/south/alarm', outcome: 'delivered' }),
  );
  expect(JSON.stringify(explanation)).not.toMatch(/north|plant|operator|watcher/);
});

test('one that reveals only to those who see its report does not answer the others', async () => {
  const [hub, page, peer] = [router('hub'), router('page'), router('peer')];
  revealToThoseWhoSee(hub);
  await link(hub, page);
  await link(hub, peer, { filter: globFilter({ outward: { deny: ['/chanmesh/**'] } }) });
  const routers = async (from: Router) => (await explain(from, '/a')).steps.map((step) => step.router);
  expect([await routers(page), await routers(peer)]).toEqual([['page', 'hub'], ['peer']]);
});

test('with 400 tenants the cause is among the steps that are kept', async () => {
  const { operator, hub } = await factory({ toNorth: { filter: globFilter({ outward: { allow: [] } }) } });
  for (const [index, tenant] of many(400).entries())
    await link(hub, tenant, { translator: mount(`/t/${index}`) });
  const { steps, omitted } = await explainInDetail(operator, STOP);
  expect(steps.length + omitted).toBe(403);
  expect((await why(operator, STOP))[0]).toBe('Blocked at hub by the outward filter of link north.');
});

test('with any filters on any cycles, it counts the receivers that a message then reaches', async () => {
  const blocks = fc.array(fc.constantFrom('none', 'none', 'near', 'far'), { minLength: 10, maxLength: 10 });
  const property = fc.asyncProperty(
    fc.subarray(fullMesh(5), { minLength: 3 }),
    blocks,
    async (pairs, where) => {
      const nodes = many(5);
      const filter = globFilter({ inward: { deny: ['/a'] }, outward: { deny: ['/a'] } });
      for (const [index, [from, to]] of pairs.entries())
        await link(
          nodes[from]!,
          nodes[to]!,
          where[index] === 'near' ? { filter } : {},
          where[index] === 'far' ? { filter } : {},
        );
      let reached = 0;
      for (const node of nodes) {
        revealLinks(node);
        node.subscribe('/a', () => void reached++);
      }
      await settle();
      const { receivers } = await explain(nodes[0]!, '/a');
      nodes[0]!.publish('/a');
      await settle();
      await Promise.all(nodes.map((node) => node.close()));
      expect(receivers).toBe(reached);
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 25 });
});

test("it refuses a pattern and an aborted signal, and a router's name stays text", async () => {
  const alone = router('evil\u001b[2J');
  await expect(explain(alone, '/a/*')).rejects.toMatchObject({ code: 'ERR_WILDCARD_SENDER' });
  await expect(explain(alone, '/a', { signal: AbortSignal.abort('no') })).rejects.toBe('no');
  expect((await why(alone, '/a'))[0]).not.toContain('\u001b');
});

test.each(['inward at the hub', 'outward to the asker'])(
  'a report that is blocked %s hides the peers that it names',
  async (where) => {
    const deny = { deny: ['/sites/north/chanmesh/**'] };
    const { operator, north } = await factory(
      where.startsWith('inward')
        ? { toNorth: { filter: globFilter({ inward: deny }) } }
        : { toOperator: { filter: globFilter({ outward: deny }) } },
    );
    const plc = router('secret-plc');
    await link(north, plc);
    plc.subscribe('/cmd/stop', ignore);
    await settle();
    const explanation = await explainInDetail(operator, STOP);
    expect(explanation.receivers).toBe(2);
    expect(JSON.stringify(explanation)).not.toContain('secret-plc');
  },
);

test('a mounted listener with no peer is a link that is down, and an unrelated one that is down is no cause', async () => {
  const [hub, mailer] = [router('hub'), router('mailer')];
  await listen(hub, 'tcp://127.0.0.1:0', { name: 'north', translator: mount('/sites/north') });
  const { wire } = await link(hub, mailer, { timeouts: { stall: 50 } });
  wire.other.stopReading();
  expect(await why(hub, STOP)).toEqual(['Stopped at hub: link north is down.']);
  expect(await why(hub, '/typo')).toEqual(['No receiver wants /typo at hub. Check the spelling of the id.']);
});

test('a router that does not reveal counts once, though it has two links', async () => {
  const [a, b, client] = [revealing('a'), revealing('b'), router('client')];
  for (const [one, other] of [
    [a, b],
    [a, client],
    [b, client],
  ] as const)
    await link(one, other);
  client.subscribe('/a', ignore);
  await settle();
  expect((await explain(a, '/a')).receivers).toBe(1);
});

describeWithNats('at a bridge', () => {
  const { hub } = useHubs();

  test('the message is forwarded, and not said to have no receiver', async () => {
    expect((await explain(await hub(), '/a')).steps).toMatchObject([{ link: 'NATS', outcome: 'forwarded' }]);
  });
});
