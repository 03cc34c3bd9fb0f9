import { pathId, strId } from '@chanmesh/router';
import fc from 'fast-check';
import { ExtentUses, isConcrete, keyOf, overlap, subtree } from '../../src/policy/extent.js';
import { extentOf, pathsIn, pattern, textOf, without } from './paths.js';

const overlapOf = (a: string, b: string) => textOf(overlap(extentOf(a), extentOf(b)));

test('only a single id is concrete', () => {
  expect(['/a', '/a/*', '/{a,b}', 'any'].filter((text) => isConcrete(extentOf(text)))).toEqual(['/a']);
});

test('equal extents have one key, and others have another', () => {
  const keys = ['/a', '/a', '/a/*', '/**', 'any'].map((text) => keyOf(extentOf(text)));
  expect([...new Set(keys)]).toEqual(['/a', '/a/*', '/**', '']);
});

test('a subtree has its own root and all under it, but no sibling with a longer name', () => {
  const inside = pathsIn(subtree('/a'));
  expect(['/a', '/a/b', '/a/b/a', '/ab', '/b/a'].filter((path) => inside.includes(path))).toEqual([
    '/a',
    '/a/b',
    '/a/b/a',
  ]);
  expect(subtree('')).toBe('any');
});

describe('overlap', () => {
  test.each([
    ['any', 'any', 'any'],
    ['any', '/a/*', '/a/*'],
    ['/a', '/a', '/a'],
    ['/a/*', '/a/b', '/a/b'],
    ['/a/**', '/a', '/a'],
    ['/a/*', '/*/b', '/a/b'],
    ['/a/**', '/*/b/*', '/a/b/*'],
    ['/a/**', '/a/b/**', '/a/b/**'],
    ['/a/*', '/a/x*', '/a/x*'],
    ['/{a,b}/*', '/b/**', '/b/*'],
  ])('of %s and %s is %s, in either order', (a, b, shared) => {
    expect({ ab: overlapOf(a, b), ba: overlapOf(b, a) }).toEqual({ ab: shared, ba: shared });
  });

  test.each([
    ['/a', '/b'],
    ['/a/*', '/a'],
    ['/a/*', '/a/*/*'],
    ['/a/**', '/b/**'],
    ['/**/a', '/**/b'],
    ['/x*', '/yx'],
    ['/*x', '/xy'],
    ['/{a,b}/*', '/c/*'],
  ])('of %s and %s is nothing, in either order', (a, b) => {
    expect({ ab: overlapOf(a, b), ba: overlapOf(b, a) }).toEqual({ ab: undefined, ba: undefined });
  });

  test('has every path that both have', () => {
    const property = fc.property(pattern, pattern, (a, b) => {
      const ofA = pathsIn(pathId(a));
      const inBoth = without(ofA, without(ofA, pathsIn(pathId(b))));
      const shared = overlap(pathId(a), pathId(b));
      expect(without(inBoth, shared ? pathsIn(shared) : [])).toEqual([]);
    });
    fc.assert(property, { seed: 1, numRuns: 1000 });
  });

  test('takes patterns to overlap if they have too many alternatives to compare', () => {
    const among = (letter: string, count: number) =>
      `/{${Array.from({ length: count }, (_, place) => letter + place).join()}}`;
    expect(overlapOf(among('a', 8), among('b', 8))).toBeUndefined();
    expect(overlapOf(among('a', 9), among('b', 8))).toBeDefined();
  });

  test('of ids that are no paths goes by their text', () => {
    const same = textOf(overlap(strId('a'), strId('a')));
    expect({ same, other: overlap(strId('a'), strId('*')) }).toEqual({ same: 'a', other: undefined });
  });
});

test('ExtentUses tells of the first use of an extent and of the last', () => {
  const changes: string[] = [];
  const uses = new ExtentUses((extent, on) => changes.push(`${on ? '+' : '-'}${textOf(extent)}`));
  const count = (texts: string[], on: boolean) => {
    uses.count(texts.map(extentOf), on);
    return { changes: changes.splice(0), all: uses.all.map(textOf), size: uses.size };
  };
  expect(count(['/a', 'any', '/a'], true)).toEqual({ changes: ['+/a', '+any'], all: ['/a', 'any'], size: 2 });
  expect(count(['/a', 'any'], false)).toEqual({ changes: ['-any'], all: ['/a'], size: 1 });
  expect(count(['/a', '/never-used'], false)).toEqual({ changes: ['-/a'], all: [], size: 0 });
});
