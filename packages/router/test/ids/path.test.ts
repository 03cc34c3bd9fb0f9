import fc from 'fast-check';
import micromatch from 'micromatch';
import { createIndex } from '../../src/ids/kind.js';
import { escapeSegment, parsePath, pathId } from '../../src/ids/path.js';

const invalid = (text: string) =>
  expect.objectContaining({ code: 'ERR_INVALID_ID', message: expect.stringContaining(text) });

/** Asks the index both ways round. */
function matches(pattern: string, path: string) {
  const [receivers, senders] = [createIndex(pathId), createIndex(pathId)];
  receivers.add(pathId(pattern), 'entry');
  senders.add(pathId(path), 'entry');
  const found = receivers.matching(pathId(path));
  expect(senders.matchedBy(pathId(pattern))).toEqual(found);
  expect(found.length).toBeLessThan(2);
  return found.length === 1;
}

test.each([
  ['/a/*', ['/a/b', '/a/.b', '/a/\\*', '/a/\n'], ['/a', '/a/b/c']],
  ['/a/**', ['/a', '/a/b/c'], ['/ab', '/a-b/c']],
  ['/**/x/**/**', ['/x', '/a/x/x/b'], ['/a/xx']],
  ['/ab*ba', ['/abba', '/ab-ba'], ['/aba']],
  ['/a**b', ['/ab', '/a-b'], ['/a/b']],
  ['/{a,b/*,c{d,}}', ['/a', '/b/x', '/cd', '/c'], ['/b', '/d']],
  ['/{a,*,**}', ['/a'], []],
  ['/{a\\,b,c}', ['/a,b'], ['/a']],
  ['/{id}/?[a](b)!/*', ['/{id}/?[a](b)!/x'], ['/id/?[a](b)!/x', '/{id}/xab!/x']],
  ['/\\**', ['/\\*a'], ['/a']],
  ['/\\{*', ['/{a}', '/\\{a,b}'], ['/a']],
  ['/__proto__/*', ['/__proto__/constructor'], ['/constructor/a']],
])('%s', (pattern, hits, misses) => {
  expect([...hits, ...misses].filter((path) => matches(pattern, path))).toEqual(hits);
});

test.each([
  ['/\\a/b\\}', '/a/b}'],
  ['/\\*', '/\\*'],
  ['/\\{id\\}', '/{id}'],
  ['/{a\\,b}', '/\\{a,b}'],
  ['/a\\\\', '/a\\\\'],
])('%s is the concrete path %s', (spelling, value) => {
  expect(pathId(spelling)).toMatchObject({ value, isPattern: false });
});

test.each([
  ['', 'start with a slash'],
  ['a/b', 'start with a slash'],
  ...['/', '/a/', '/a//b', '/a/{b,}'].map((path) => [path, 'empty segment']),
  ...['/.', '/a/../b', '/\\.', '/{a,..}'].map((path) => [path, 'cannot be a segment']),
  ['/a\\', 'lone backslash'],
  ['/a\\/b', 'lone backslash'],
  ['/{a,b', 'never closed'],
])('%j is refused', (path, reason) => {
  expect(() => pathId(path)).toThrow(invalid(reason));
  expect(() => parsePath(path)).toThrow(invalid(reason));
});

test.each([
  ['segments', 128, (n: number) => '/a'.repeat(n)],
  ['wildcards', 32, (n: number) => `/${'a*'.repeat(n)}`],
  ['brace alternatives', 256, (n: number) => `/{${Array(n).fill('a').join()}}`],
  ['brace alternatives', 8, (n: number) => '/{a,b}'.repeat(n)],
  ['levels of braces', 16, (n: number) => `/${'{a,'.repeat(n)}b${'}'.repeat(n)}`],
  ['multiplied out', 119, (n: number) => `/${'{a,b}'.repeat(8)}${'x'.repeat(n)}`],
])('the limit: %s', (reason, limit, make) => {
  expect(pathId(make(limit)).value).toBe(make(limit));
  expect(() => pathId(make(limit + 1))).toThrow(invalid(reason));
});

test('patterns that make a backtracking matcher hang are answered', () => {
  expect(matches(`/${'*a'.repeat(30)}*b*`, `/${'a'.repeat(4000)}`)).toBe(false);
  expect(matches(`${'/**/a'.repeat(32)}/b`, '/a'.repeat(128))).toBe(false);
});

test('parsePath gives unescaped segments', () => {
  expect(parsePath('/{\\*,a*b/**/**}/*')).toEqual([
    [{ type: 'literal', text: '*' }, { type: 'star' }],
    [{ type: 'glob', parts: ['a', 'b'] }, { type: 'globstar' }, { type: 'star' }],
  ]);
});

test.each(['', '.', '..', 'a/b'])('escapeSegment refuses %j', (text) => {
  expect(() => escapeSegment(text)).toThrow(invalid('segment'));
});

test('any names have one canonical path, which reads back as those names', () => {
  const name = fc.string({ unit: fc.constantFrom(...'a*{},\\\n'), minLength: 1 });
  fc.assert(
    fc.property(fc.array(name, { minLength: 1, maxLength: 3 }), (names) => {
      const value = `/${names.map(escapeSegment).join('/')}`;
      const overEscaped = names.map((text) => `/${text.replace(/./gs, '\\$&')}`).join('');
      expect(pathId(overEscaped)).toMatchObject({ value, isPattern: false });
      expect(parsePath(value)).toEqual([names.map((text) => ({ type: 'literal', text }))]);
      expect(matches('/*/**', value)).toBe(true);
    }),
    { seed: 1, numRuns: 500 },
  );
});

test('matching agrees with micromatch', () => {
  const joined = (...segments: string[]) =>
    fc
      .array(fc.constantFrom(...segments), { minLength: 1, maxLength: 4 })
      .map((list) => `/${list.join('/')}`);
  const patterns = joined('a', 'b', '*', '**', '**', 'a*', '*b', '*a*', 'a*b*', '{a,b}', '{a/b,.*}', 'a{,b}');
  let hits = 0;
  fc.assert(
    fc.property(patterns, joined('a', 'b', 'ab', 'aba', '.a'), (pattern, path) => {
      // micromatch is uneven about an empty `**` at either end, so both ends are pinned to a literal.
      const pinned = micromatch.braces(`x${pattern}/x`, { expand: true });
      const expected = micromatch.isMatch(`x${path}/x`, pinned, { dot: true });
      expect(matches(pattern, path)).toBe(expected);
      if (expected) hits++;
    }),
    { seed: 2, numRuns: 3000 },
  );
  expect(hits).toBeGreaterThan(200);
});
