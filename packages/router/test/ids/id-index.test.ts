import fc from 'fast-check';
import micromatch from 'micromatch';
import { intId } from '../../src/ids/builtin.js';
import { createIndex } from '../../src/ids/kind.js';
import { pathId } from '../../src/ids/path.js';

const sorted = (entries: unknown[]) => (entries as number[]).toSorted((a, b) => a - b);
const range = (length: number) => Array.from({ length }, (_, i) => i);

test('it agrees with a list that is searched by micromatch', () => {
  const names = ['a', 'a-', 'a0', 'b', 'aba'];
  const joined = (segments: string[]) =>
    fc
      .array(fc.constantFrom(...segments), { minLength: 1, maxLength: 3 })
      .map((list) => `/${list.join('/')}`);
  const paths = joined(names);
  const patterns = joined(['a', 'b', '*', '**', 'a*', 'b*', '*a', '*a*', '*b*', '*0*', '{a,b}', '{a,a,*}']);
  const covers = (pattern: string, path: string) =>
    micromatch.isMatch(`x${path}/x`, micromatch.braces(`x${pattern}/x`, { expand: true }));
  const step = fc.record({
    add: fc.oneof(paths, patterns),
    drop: fc.nat(30),
    path: paths,
    pattern: patterns,
  });
  fc.assert(
    fc.property(fc.array(step, { minLength: 20, maxLength: 40 }), (steps) => {
      const index = createIndex(pathId);
      const model = new Map<number, string>();
      const where = (holds: (text: string) => boolean) =>
        [...model.keys()].filter((key) => holds(model.get(key)!));
      for (const [entry, { add, drop, path, pattern }] of steps.entries()) {
        index.add(pathId(add), entry);
        model.set(entry, add);
        index.delete(pathId(model.get(drop) ?? add), drop);
        model.delete(drop);
        expect(sorted(index.matching(pathId(path)))).toEqual(where((text) => covers(text, path)));
        expect(sorted(index.matchedBy(pathId(pattern)))).toEqual(
          where((text) => !pathId(text).isPattern && covers(pattern, text)),
        );
        expect(sorted(index.exactly(pathId(add)))).toEqual(where((text) => text === add));
      }
    }),
    { seed: 3, numRuns: 50 },
  );
});

test('many entries share an id, and answers are fresh arrays', () => {
  const index = createIndex(intId);
  const id = intId(1);
  for (const entry of range(100_000)) index.add(id, entry);
  expect(index.matching(id).splice(0)).toHaveLength(100_000);
  for (const entry of range(99_999)) index.delete(id, entry);
  expect([index.matching(id), index.matchedBy(id), index.exactly(intId(2))]).toEqual([
    [99_999],
    [99_999],
    [],
  ]);
});

test('any value can be an entry', () => {
  const index = createIndex(intId);
  for (const [key, entry] of [new Set([1]), undefined, null, 0].entries()) {
    index.add(intId(key), entry);
    expect(index.exactly(intId(key))).toEqual([entry]);
    index.delete(intId(key), entry);
    expect(index.exactly(intId(key))).toEqual([]);
  }
});

test.each(['/a/dev#-*', '/a/*#-x', '/a/*v#-*', '/**/dev#-x'])(
  'thousands of siblings like %s come and go',
  (form) => {
    const index = createIndex(pathId);
    const pattern = (n: number) => pathId(form.replace('#', String(n + 1000)));
    const path = (n: number) => pathId(`/a/dev${n + 1000}-x`);
    const all = range(3000);
    for (const n of all) {
      index.add(pattern(n), -n - 1);
      index.add(path(n), n);
      if (n === 1000) expect(index.matchedBy(pattern(n))).toEqual([n]);
    }
    const isKept = (n: number) => n % 7 === 0 && n > 900;
    for (const n of all.filter((n) => !isKept(n))) {
      index.delete(pattern(n), -n - 1);
      index.delete(path(n), n);
    }
    expect(all.map((n) => sorted(index.matching(path(n))))).toEqual(
      all.map((n) => (isKept(n) ? [-n - 1, n] : [])),
    );
    expect(index.matchedBy(pattern(1400))).toEqual([1400]);
    for (const wide of ['/a/*', '/**'])
      expect(sorted(index.matchedBy(pathId(wide)))).toEqual(all.filter(isKept));
  },
);
