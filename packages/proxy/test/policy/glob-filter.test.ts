import { pathId, strId } from '@chanmesh/router';
import fc from 'fast-check';
import micromatch from 'micromatch';
import picomatch from 'picomatch';
import { globFilter } from '../../src/policy/glob-filter.js';

// The same module as a browser bundle has it.
let browserGlobFilter = globFilter;
jest.isolateModules(() => {
  jest.doMock('micromatch', () => picomatch);
  browserGlobFilter = jest.requireActual('../../src/policy/glob-filter.js').globFilter;
});

const refusal = (text: string) =>
  expect.objectContaining({ code: 'ERR_INVALID_ARGUMENT', message: expect.stringContaining(text) });

test('deny wins, an absent allow allows all, and an empty one nothing', () => {
  const ids = ['/a/b', '/a/secret', '/c'].map((path) => pathId(path));
  const filter = globFilter({ inward: { allow: ['/a/**'], deny: ['/*/secret'] } });
  expect(ids.map((id) => filter.blockInward(id))).toEqual([false, true, true]);
  expect(ids.map((id) => filter.blockOutward(id))).toEqual([false, false, false]);
  expect(globFilter({ outward: { allow: [] } }).blockOutward(pathId('/a'))).toBe(true);
});

test.each([
  [undefined, 'must be a plain object'],
  [{ inwards: {} }, '"inwards"'],
  [{ inward: { denied: [] } }, '"denied"'],
  [{ inward: ['/a'] }, 'must be a plain object'],
  [{ outward: null }, 'must be a plain object'],
  [{ outward: { deny: '/a' } }, 'must be an array'],
  [{ outward: { deny: [''] } }, 'non-empty strings'],
])('the options %j are refused', (options, reason) => {
  expect(() => globFilter(options as never)).toThrow(refusal(reason));
});

test.each(['secret/**', '/secret/'])('%s fails loudly on paths, which it could never match', (pattern) => {
  expect(() => globFilter({ inward: { deny: [pattern] } }).blockInward(pathId('/a'))).toThrow(
    refusal(pattern),
  );
});

describe.each([
  ['micromatch', globFilter],
  ['picomatch', browserGlobFilter],
])('with %s', (_, create) => {
  const denying = (pattern: string) => create({ inward: { deny: [pattern] } });

  test.each([
    [
      '/secret/**',
      ['/secret', '/secret/.a', '/secret/a\nb/\u2028', '/\\secret/a\\\\', '/secret/\\*'],
      ['/secrets'],
    ],
    ['/*/key/**', ['/\n/key', '/a\\\\/key/b'], ['/key']],
    ['**/key', ['/key', '/.a/key'], ['/key/a']],
    ['/a/\\*', ['/a/\\*'], ['/a/b']],
    ['/a\\\\b', ['/a\\\\b'], ['/ab']],
    ['/{id}/a+b|c', ['/{id}/a+b|c'], ['/id/a+b|c']],
    ['/?[0-4]{a..c}[!x]', ['/.1by', '/\n4c\n', '/\\*0a.'], ['/a5ay', '/a1dy', '/a1ax']],
    ['/[[:digit:]]*', ['/1a'], ['/a1']],
    ['/{a/**,b{c,d}}', ['/a', '/a/x', '/bd'], ['/b']],
    ['/@(a|b)-*', ['/a-1', '/b-\n'], ['/c-1']],
    ['/!(public)/**', ['/a', '/.a/b', '/\n', '/public\n', '/publicity'], ['/public/a']],
  ])('%s', (pattern, denied, passed) => {
    const filter = denying(pattern);
    expect([...denied, ...passed].filter((path) => filter.blockInward(pathId(path)))).toEqual(denied);
  });

  test('odd string ids do not get past a deny rule', () => {
    const ids = ['secret', 'secret/', 'secret/..', 'secret/./a', 'secret//a', 'secret/\\', 'secret/\r\n'];
    expect(ids.filter((id) => !denying('secret/**').blockInward(strId(id)))).toEqual([]);
    expect(denying('user.*').blockInward(strId('user.a'))).toBe(true);
    expect(denying('user.*').blockInward(strId('users'))).toBe(false);
  });

  test('long ids that make a backtracking matcher hang are answered', () => {
    expect(denying('/*-*-*-*-*-*.log').blockInward(pathId('/'.padEnd(4096, '-')))).toBe(false);
    expect(denying(`${'**/a/'.repeat(6)}b`).blockInward(strId('a/'.repeat(2048)))).toBe(false);
  });

  test.each([
    '!/a',
    '/a\\',
    '/[a',
    '/[z-a]',
    '/{a,b',
    '/{1..20}',
    '/@(a/b)',
    '/+(a*)',
    '/+(a|aa)',
    '/@(a)*a*a*',
    '/{a,b}'.repeat(11),
  ])('%s is refused', (pattern) => expect(() => denying(pattern)).toThrow(refusal(pattern)));

  test('ordinary patterns mean what they do to micromatch', () => {
    const joined = (...segments: string[]) =>
      fc
        .array(fc.constantFrom(...segments), { minLength: 1, maxLength: 3 })
        .map((list) => `x/${list.join('/')}/x`);
    const patterns = joined('a', '*', '**', 'a*', '*b*', '?', '[ab]*', '{a,ab}', '@(a|b)', '+(a|b)');
    fc.assert(
      fc.property(patterns, joined('a', 'b', 'ab', '.b'), (pattern, text) => {
        expect(denying(pattern).blockInward(strId(text))).toBe(
          micromatch.isMatch(text, pattern, { dot: true }),
        );
      }),
      { seed: 5, numRuns: 1000 },
    );
  });
});
