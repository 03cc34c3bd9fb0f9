import { type Names, Reach } from '../src/model/reach.js';
import type { EndSpec, LinkSpec } from '../src/model/topology.js';

function link(a: number, b: number, atA: Partial<EndSpec> = {}, atB: Partial<EndSpec> = {}): LinkSpec {
  const ends = [
    { router: a, relay: true, ...atA },
    { router: b, relay: true, ...atB },
  ] as const;
  return { kind: 'dial', codec: 'cbor', latency: 1, capacity: 1, ends };
}

function reachOf(links: LinkSpec[]) {
  const list = (names: Names) =>
    [...names].flatMap(([router, set]) => [...set].map((name) => router + name)).sort();
  const reach = new Reach(0, '/a/x', links);
  return { must: list(reach.must(links)), may: list(reach.may) };
}

test('a longer path carries what the short one filters', () => {
  const short = link(0, 2, { blockOutward: '/a/**' });
  expect(reachOf([short]).may).toEqual(['0/a/x']);
  expect(reachOf([short, link(0, 1), link(1, 2)]).must).toEqual(['0/a/x', '1/a/x', '2/a/x']);
});

test('an end that does not relay passes nothing on, in either direction', () => {
  expect(reachOf([link(0, 1, {}, { relay: false }), link(1, 2)]).may).toEqual(['0/a/x', '1/a/x']);
  expect(reachOf([link(0, 1, { relay: false }), link(1, 2, { relay: false })]).may).toEqual([
    '0/a/x',
    '1/a/x',
  ]);
});

test('a mount on a chain leaves nothing to choice', () => {
  const { must, may } = reachOf([link(0, 1, {}, { renaming: '/m' }), link(1, 2)]);
  expect(must).toEqual(['0/a/x', '1/m/a/x', '2/m/a/x']);
  expect(may).toEqual(must);
});

test('a mount on a cycle does not pile up, and its second name is not owed where it may have passed', () => {
  const { must, may } = reachOf([link(0, 1), link(1, 2), link(2, 3), link(3, 1, {}, { renaming: '/m' })]);
  expect(must).toEqual(['0/a/x', '1/a/x', '2/a/x', '3/a/x']);
  expect(may).toContain('1/m/a/x');
  expect(may.join()).not.toContain('/m/m');
});
