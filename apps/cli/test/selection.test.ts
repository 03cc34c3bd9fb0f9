import { pathId, Router } from '@chanmesh/router';
import { escapeSegment } from '@chanmesh/router/extension';
import fc from 'fast-check';
import { COMMANDS } from '../src/arguments/commands.js';
import { parseArguments } from '../src/arguments/parse.js';
import { Selection } from '../src/input/selection.js';
import { folderWith, listening, run, start } from './support/scene.js';

const LS = COMMANDS.find(({ name }) => name === 'ls')!;
const select = (...words: string[]) => new Selection(parseArguments(LS, ['url', ...words]));

const IDS = ['/orders/7', '/orders/.draft', '/orders/test/1', '/stock/a', '/stock/\\*'];

test.each([
  [[], IDS],
  [['/orders/*'], ['/orders/7', '/orders/.draft']],
  [
    ['!/orders/test/**', '/orders/**'],
    ['/orders/7', '/orders/.draft'],
  ],
  [['!/orders/**'], ['/stock/a', '/stock/\\*']],
  [['--exclude', '/orders/**', '--exclude', '/*/\\*'], ['/stock/a']],
  [
    ['/*/[0-9]', '**/@(a|b)'],
    ['/orders/7', '/stock/a'],
  ],
])('%j chooses %j', (words, chosen) => {
  const selection = select(...words);
  expect(IDS.filter((id) => selection.has(pathId(id)))).toEqual(chosen);
});

test.each([
  [['orders/**'], /^The pattern "orders\/\*\*" cannot match a path; start it with a slash/],
  [['!/a/{b'], /^The pattern "\/a\/\{b" is invalid: a "\{" is never closed/],
  [['!'], /A pattern is empty/],
  [['--exclude', '!/a'], /has a "!" too many/],
])('%j is refused', (words, message) => {
  expect(() => select(...words)).toThrow(message);
});

test.each([
  [[], '/**'],
  [['!/a/**'], '/**'],
  [['/a/*/b*'], '/a/*/b*'],
  [['/a/**', '!/a/test/**', '/b/{c,d}'], '/{a/**,b/c,b/d}'],
  [['/a,b', '/c}'], '/{a\\,b,c\\}}'],
  [['/a/line-[0-9]/b'], '/a/**'],
  [['/a/{b/?,c}'], '/a/**'],
  [['/a', '**/b'], '/**'],
  [Array.from({ length: 300 }, (_, n) => `/a/${n}`), '/**'],
])('for %j the mesh is asked for %s', (words, pattern) => {
  expect(
    select(...words)
      .addresses()
      .map(String),
  ).toEqual([pattern]);
});

test('the mesh is asked for every path that is chosen', async () => {
  const pieces =
    'a b a b / / / * * ** ? [ab] [!a] {a,b} {a,/b} {a,**} {a..c} {a} @(a|b) !(a) + , . \\* $ ^ |';
  const glob = fc
    .array(fc.constantFrom(...pieces.split(' ')), { minLength: 1, maxLength: 5 })
    .map((parts) => `/${parts.join('')}`);
  const names = ['a', 'b', 'ab', 'aa', '.a', 'a+', 'a,', '*', '{a}', '$', '|'].map(escapeSegment);
  const pairs = names.flatMap((a) => names.map((b) => `/${a}/${b}`));
  const paths = [...names.map((a) => `/${a}`), ...pairs, ...pairs.map((pair) => `${pair}/a`)];
  let chosenInAll = 0;
  await fc.assert(
    fc.asyncProperty(fc.array(glob, { minLength: 1, maxLength: 2 }), async (globs) => {
      let selection: Selection;
      try {
        selection = select(...globs);
      } catch {
        return;
      }
      const chosen = paths.filter((path) => selection.has(pathId(path)));
      const router = new Router();
      const heard: unknown[] = [];
      router.subscribe(selection.addresses()[0]!.toString(), (path) => void heard.push(path));
      for (const path of chosen) router.publish(path, path);
      await router.close();
      expect(heard).toEqual(chosen);
      chosenInAll += chosen.length;
    }),
    { seed: 1, numRuns: 1000 },
  );
  expect(chosenInAll).toBeGreaterThan(1000);
});

test('ls lists and watches only the chosen ids', async () => {
  const { router, url } = await listening();
  for (const id of IDS) router.attachSender(id);
  const watch = start(['ls', url, '/orders/**', '!/orders/test/**', '--watch']);
  await watch.says(/Watching/);
  for (const id of ['/orders/test/2', '/stock/b', '/orders/8']) router.attachSender(id);
  await watch.says(/orders\/8/);
  expect(watch.stdout).toBe('+ sender   /orders/.draft\n+ sender   /orders/7\n+ sender   /orders/8\n');
  expect(await run(['ls', url, '/nothing'])).toEqual({
    code: 0,
    stdout: '',
    stderr: 'chanmesh: The patterns leave none of the 8 listed.\n',
  });
});

test('patterns that the shell has expanded are pointed out', async () => {
  const { url } = await listening();
  const path = folderWith({ a: '', b: '', c: '' });
  expect((await run(['ls', url, ...['a', 'b', 'c'].map(path)])).stderr).toContain('Quote a pattern');
});
