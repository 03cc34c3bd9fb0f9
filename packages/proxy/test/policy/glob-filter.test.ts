import { pathId, Router, strId, pathTemplate } from '@chanmesh/router';
import fc from 'fast-check';
import micromatch from 'micromatch';
import { linearTest } from '../../src/policy/glob-automaton.js';
import { globFilter } from '../../src/policy/glob-filter.js';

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

describe('patterns', () => {
  const denying = (pattern: string) => globFilter({ inward: { deny: [pattern] } });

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
    ['/!(public)/**', ['/a', '/.a/b', '/\n', '/b/public'], ['/public/a']],
    ['/api/!({admin,keys})/**', ['/api/users/x'], ['/api/admin/x', '/api/keys/x']],
    ['/users/[0-9]+/**', ['/users/42/x'], ['/users/4+/x']],
    ['/**/secret', ['/secret', '/a/secret'], ['/asecret']],
    ['/rooms/*/**', ['/rooms/a', '/rooms/a/b'], ['/rooms']],
    ['/tv/55"/**', ['/tv/55"/a'], ['/tv/55/a']],
    ['/a\\\\\\\\', ['/a\\\\\\\\'], ['/a\\\\']],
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
    expect(denying('/+(ab|abab)c').blockInward(pathId(`/${'ab'.repeat(2000)}`))).toBe(false);
    expect(denying('/*-*-*-*-*-*.log').blockInward(pathId(`${'/'.padEnd(4090, '-')}.log`))).toBe(true);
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
    '/(a)\\1',
    '/(?<=a)b',
    '/?(a)+',
    '/+(a|aa)',
    '/{a,b}'.repeat(11),
  ])('%s is refused', (pattern) => expect(() => denying(pattern)).toThrow(refusal(pattern)));

  test('a wildcard id is judged by its text', () => {
    const allowing = globFilter({ inward: { allow: ['/orders/**', '/a/*/b', '/{c,d}/**'] } });
    const ids = ['/orders/*', '/orders/**', '/a/*/b', '/a/**/b', '/**', '/*/1', '/{c,d}/**'];
    expect(ids.filter((id) => !allowing.blockInward(pathId(id)))).toEqual(ids.slice(0, 4));
  });

  const run = (pieces: string, maxLength: number, separator = '') =>
    fc
      .array(fc.constantFrom(...pieces.split(' ')), { minLength: 1, maxLength })
      .map((list) => list.join(separator));
  const path = (segment: fc.Arbitrary<string>) =>
    fc.array(segment, { minLength: 1, maxLength: 3 }).map((list) => `/${list.join('/')}`);
  const texts = fc.array(path(run('a a a b b 1 .a * + [ab] \\ ( {a}', 2)), { minLength: 40, maxLength: 40 });
  const COMMON = String.raw`a b 1 * ? . + $ [ab] [!a] [^a] [0-9] [0-9]+ []a] \* \. \d \[ \( {a,b} {a,} {a/b,1} {a} {*,a} !(a) !({a,b}) !(a*) *(b) ?(a)`;
  // The older picomatch inside micromatch drops text from a group when the pattern also has a range or a named class.
  const patterns = fc
    .oneof(
      ...[`${COMMON} @(a|b) +(a|b) (a|b)+ *(ab) @(a|!(b)) \\\\b`, `${COMMON} {1..3} [[:digit:]]`].map(
        (pieces) => path(fc.oneof(run(pieces, 2), run(pieces, 1), run('** * a', 1))),
      ),
    )
    .filter((pattern) => !/^\/\*\*|\*\/\*\*|[^/]\*\*|\*\*[^/]/.test(pattern))
    // What micromatch cannot compile, it matches with nothing. Here it is refused.
    .filter((pattern) => micromatch.makeRe(pattern, { posix: true }).source !== '$^');

  test("gives micromatch's answer, over classes, escapes, quantifiers, braces and extglobs", () => {
    let matched = 0;
    fc.assert(
      fc.property(patterns, texts, (pattern, list) => {
        const filter = denying(pattern);
        const denied = list.filter((text) => filter.blockInward(strId(text)));
        const isMatch = micromatch.matcher(pattern, { dot: true, posix: true });
        expect(denied).toEqual(list.filter((text) => isMatch(text)));
        matched += denied.length;
      }),
      { seed: 5, numRuns: 1500 },
    );
    expect(matched).toBeGreaterThan(2000);
  });

  test('a pattern of stars means what it does to a receiver, with ** for no segment anywhere', () => {
    fc.assert(
      fc.property(path(run('a b * ** a* *b {a,b}', 1)), path(run('a b', 2)), (pattern, text) => {
        const router = new Router();
        const receiver = router.attachReceiver(pattern);
        router.attachSender(text);
        expect(denying(pattern).blockInward(pathId(text))).toBe(receiver.peers === 1);
        void router.close();
      }),
      { seed: 6, numRuns: 500 },
    );
  });

  test('the matcher for long ids agrees with the regular expression', () => {
    fc.assert(
      fc.property(patterns, texts, (pattern, list) => {
        const { source } = micromatch.makeRe(pattern, { dot: true, posix: true });
        const plain = source.replaceAll('{1,2}', '\\.?').replaceAll('{0,1}', '?');
        // A repeat with a choice in it, which matches nothing here, leaves only the shortest texts to backtracking.
        const linear = linearTest(`(?:${Array(200).fill('#').join('|')})*${plain}`);
        const regex = new RegExp(plain);
        expect(list.filter(linear)).toEqual(list.filter((text) => regex.test(text)));
      }),
      { seed: 7, numRuns: 300 },
    );
  });
});

test("a template's parameter allows its own id and no other", () => {
  const user = pathTemplate('/users/:name');
  const names = ['a', 'b', '?', '[ab]', '(a|b)', '@(a)', 'a|b', '"a"', 'a+', '!a', ':)', '{a,b}', '*'];
  for (const name of names) {
    const filter = globFilter({ inward: { allow: [user({ name }).value] } });
    expect(names.filter((other) => !filter.blockInward(user({ name: other })))).toEqual([name]);
  }
});
