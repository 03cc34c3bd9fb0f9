import { MeshModel } from '../page/mesh-model.js';
import { show } from '../page/text.js';
import type { ReportedLink } from '../src/index.js';

function linkTo(router: string, state: ReportedLink['state'] = 'open'): ReportedLink {
  const rate = { messages: 0, bytes: 0 };
  return { number: 1, peer: { router }, transport: 'tcp', state, sent: rate, received: rate };
}

function hear(model: MeshModel, router: string, links: ReportedLink[], at = 0) {
  model.add({ router, prefix: '', at, report: { interval: 1000, omitted: 0, links } });
}

test('the two ends of doubled links make two links, and trouble at either end shows', () => {
  const model = new MeshModel();
  hear(model, 'a', [linkTo('b'), linkTo('b', 'interrupted')]);
  hear(model, 'b', [linkTo('a'), linkTo('a')], 1);
  expect(model.view(1).links.map(({ state }) => state)).toEqual(['open', 'interrupted']);
});

test('a router that stops reporting is shown as gone, then forgotten', () => {
  const model = new MeshModel();
  hear(model, 'a', [linkTo('b')]);
  const statesAt = (now: number) => model.view(now).routers.map(({ state }) => state);
  expect(statesAt(4000)).toEqual(['reporting', 'silent']);
  expect(statesAt(4001)).toEqual(['gone', 'gone']);
  expect(model.view(19_001)).toMatchObject({ routers: [], links: [] });
});

test.each([
  [250, false],
  [251, true],
])('with %i routers, whether the map is partial is %s', (count, partial) => {
  const model = new MeshModel();
  const peers = Array.from({ length: count - 2 }, (_, index) => linkTo(`peer${index}`));
  hear(model, 'a', peers.slice(0, 200));
  hear(model, 'b', peers.slice(200));
  expect(model.view(0)).toMatchObject({ routers: { length: 250 }, partial });
});

test('any value is shown as one short line', () => {
  let shared: unknown = 1;
  for (let level = 0; level < 60; level++) shared = [shared, shared];
  expect(show(shared).length).toBeLessThanOrEqual(501);
  expect(show({ n: 1n, bytes: new Uint8Array(9), set: new Set([1]) })).toBe(
    '{"n":"1","bytes":"<9 bytes>","set":[1]}',
  );
  expect([undefined, null, 'a\nb'].map((value) => show(value))).toEqual(['undefined', 'null', 'a\\u000ab']);
});
