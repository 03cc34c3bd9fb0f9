import fc from 'fast-check';
import { groupRouters, isGroup, type Wishes } from '../page/grouping.js';
import type { MeshModel } from '../page/mesh-model.js';
import { hear, linksTo, linkTo, modelOfPage, PAGE } from './reports.js';

function group(model: MeshModel, wishes?: Partial<Wishes>) {
  return groupRouters(model.view(0), PAGE, { room: 6, pinned: new Map(), drawn: new Set(), ...wishes });
}

function namesIn(model: MeshModel, wishes?: Partial<Wishes>) {
  return group(model, wishes).layers.map((layer) =>
    layer.map((node) => (isGroup(node) ? node.count : node.id)),
  );
}

test('clients that fit are all drawn', () => {
  const model = modelOfPage();
  hear(model, 'hub', linksTo('c', 3));
  expect(namesIn(model)).toEqual([[PAGE], ['hub'], ['c0', 'c1', 'c2']]);
});

test('much trouble hides neither the busiest link, nor another hub, nor what was asked for', () => {
  const model = modelOfPage();
  const cut = linksTo('cut', 100, { state: 'interrupted' });
  hear(model, 'hub', [...cut, ...linksTo('idle', 50), linkTo('site')], 0, {
    omitted: 4000,
    notable: [linkTo('star', { rate: 300 })],
  });
  hear(model, 'site', [linkTo('hub'), ...linksTo('device', 2)]);
  expect(namesIn(model, { pinned: new Map([['idle33', 1]]) }).slice(2)).toEqual([
    ['cut0', 'cut1', 'idle33', 'site', 'star', 4145],
    ['device0', 'device1'],
  ]);
});

test('a client that is drawn keeps its place against one that is only a little busier', () => {
  const model = modelOfPage();
  hear(
    model,
    'hub',
    [90, 10, 12, 1].map((rate, index) => linkTo(`c${index}`, { rate })),
  );
  expect(namesIn(model, { room: 3 })[2]).toEqual(['c0', 'c2', 2]);
  expect(namesIn(model, { room: 3, drawn: new Set(['c1']) })[2]).toEqual(['c0', 'c1', 2]);
});

test('in any mesh each router is drawn or in one group, layers stay small, and the busiest link shows', () => {
  const link = fc.record({ from: fc.nat(12), to: fc.nat(80), rate: fc.nat(1000) });
  fc.assert(
    fc.property(
      fc.array(link, { minLength: 1, maxLength: 150, size: 'max' }),
      fc.integer({ min: 3, max: 9 }),
      (links, room) => {
        const model = modelOfPage();
        const nameOf = (number: number) => (number === 0 ? 'hub' : `r${number}`);
        for (const from of new Set(links.map(({ from }) => from))) {
          const own = links.filter((one) => one.from === from);
          hear(
            model,
            nameOf(from),
            own.map(({ to, rate }) => linkTo(nameOf(to), { rate })),
          );
        }
        const { routers, busiest } = model.view(0);
        const { layers, nodeOf } = group(model, { room });
        expect(nodeOf.size).toBe(routers.length);
        expect(layers.flat().reduce((sum, node) => sum + (isGroup(node) ? node.count : 1), 0)).toBe(
          routers.length,
        );
        expect(Math.max(...layers.map(({ length }) => length))).toBeLessThanOrEqual(room + 2);
        for (const { id } of busiest ? [busiest.from, busiest.to] : []) expect(nodeOf.get(id)).toBe(id);
      },
    ),
    { seed: 1, numRuns: 200 },
  );
});
