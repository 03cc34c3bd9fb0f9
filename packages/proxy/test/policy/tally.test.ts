import { pathId, strId } from '@chanmesh/router';
import fc from 'fast-check';
import { keyOf } from '../../src/policy/extent.js';
import { Tally } from '../../src/policy/tally.js';
import { extentOf, PATHS, pathsIn, pattern, textOf, without } from './paths.js';

const range = (count: number) => [...Array(count).keys()];

function countsOf(tally: Tally) {
  return Object.fromEntries(tally.entries().map(({ extent, count }) => [textOf(extent), count]));
}

/** With one message on each. */
function tallyOf(texts: string[], mostIds?: number) {
  const tally = new Tally(mostIds);
  for (const text of texts) tally.add(extentOf(text), 1);
  return tally;
}

test('it adds up the counts of each extent', () => {
  const tally = tallyOf(['/a', '/b/*', '/a', 'any']);
  tally.add(pathId('/a'), 10);
  tally.add(pathId('/unknown'), 0);
  expect({ counts: countsOf(tally), total: tally.total }).toEqual({
    counts: { '/a': 12, '/b/*': 1, any: 1, '/unknown': 0 },
    total: 14,
  });
});

test('ids that it has no room for count under their parents, and those that it has stay exact', () => {
  const tally = tallyOf(['/a', '/room/1', '/room/2', '/roomy/1', '/a'], 1);
  expect(countsOf(tally)).toEqual({ '/a': 2, '/room/**': 2, '/roomy/**': 1 });
});

test.each([
  ['/top', '/top/**'],
  ['/a/b/*/c', '/a/b/**'],
  ['/a/{b,c}/d', '/a/**'],
  ['/*/a', 'any'],
  ['any', 'any'],
])('with no room, %s counts as %s', (text, wider) => {
  expect(countsOf(tallyOf([text], 0))).toEqual({ [wider]: 1 });
});

test('with no room, an id that is no path counts as any', () => {
  const tally = new Tally(0);
  tally.add(strId('a/b'), 1);
  expect(countsOf(tally)).toEqual({ any: 1 });
});

test('past 16 prefixes it shortens them, so that a tenant is not taken for another', () => {
  const rooms = (count: number) => ['/south/1', ...range(count).map((room) => `/north/${room}/x`)];
  expect(tallyOf(rooms(15), 0).entries()).toHaveLength(16);
  expect(countsOf(tallyOf(rooms(16), 0))).toEqual({ '/south/**': 1, '/north/**': 16 });
});

test('long ids take up its room sooner, so that what it has fits in one message', () => {
  const tally = tallyOf(range(200).map((place) => `/long/${String(place).padStart(994, 'x')}`));
  const entries = tally.entries();
  expect({ entries: entries.length, rest: countsOf(tally)['/long/**'] }).toEqual({ entries: 17, rest: 184 });
  expect(entries.map(({ extent }) => keyOf(extent)).join('').length).toBeLessThan(16_384 + 16);
});

test('a count stays unknown once any part of it is', () => {
  const tally = new Tally();
  for (const count of [3, 0, 2]) tally.add(pathId('/a'), count);
  expect(countsOf(tally)).toEqual({ '/a': 0 });
});

test('whatever it is given, it stays small, keeps the total, and leaves out no id', () => {
  const added = fc.array(
    fc.tuple(
      fc.oneof({ arbitrary: fc.constantFrom(...PATHS), weight: 30 }, pattern),
      fc.integer({ min: 1, max: 5 }),
    ),
    {
      size: 'large',
    },
  );
  const property = fc.property(added, fc.nat(8), (counts, mostIds) => {
    const tally = new Tally(mostIds);
    for (const [text, count] of counts) tally.add(pathId(text), count);
    const entries = tally.entries();
    const total = counts.reduce((sum, [, count]) => sum + count, 0);
    expect(entries.length).toBeLessThanOrEqual(mostIds + 16);
    expect({
      total: tally.total,
      inEntries: entries.reduce((sum, { count }) => sum + count, 0),
      leftOut: without(
        pathsIn(...counts.map(([text]) => pathId(text))),
        pathsIn(...entries.map(({ extent }) => extent)),
      ),
    }).toEqual({ total, inEntries: total, leftOut: [] });
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});
