import { type Id, pathId, type PathKind, strId } from '@chanmesh/router';
import { createIndex, toId } from '@chanmesh/router/extension';
import fc from 'fast-check';
import { mount, patternMapOf } from '../../src/policy/mount.js';

const plant = mount('/plant');
const coded = (code: string) => expect.objectContaining({ code });

test('ids come in under the prefix, with their options', () => {
  const id = plant.translateInward(pathId('/line/1', { type: 'T', scope: 'remote' }));
  expect(id).toMatchObject({ value: '/plant/line/1', type: 'T', scope: 'remote' });
});

test('only ids strictly under the prefix go out', () => {
  const out = ['/plant/a', '/plant', '/plants/a', '/a'].map((path) => plant.translateOutward(pathId(path)));
  expect(out).toEqual([pathId('/a'), undefined, undefined, undefined]);
});

test('bad prefixes, other kinds and overlong results are refused', () => {
  for (const prefix of ['plant', '/', '/plant/', '/plant/*', '/{a,b}']) {
    expect(() => mount(prefix)).toThrow(coded('ERR_INVALID_ID'));
  }
  expect(() => plant.translateInward(strId('/a') as never)).toThrow(coded('ERR_ID_KIND'));
  expect(() => plant.translateInward(pathId('/a'.repeat(128)))).toThrow(coded('ERR_INVALID_ID'));
});

test('only mounts have a pattern map', () => {
  expect(patternMapOf({ ...plant })).toBeUndefined();
});

test.each([
  ['/**', ['/**']],
  ['/*/line/1', ['/line/1']],
  ['/**/x', ['/**/x']],
  ['/**/plant/x', ['/**/plant/x', '/x']],
  ['/{plant,other}/.*', ['/.*']],
  ['/other/*', []],
  ['/plant', []],
])('%s goes out as %j', (pattern, expected) => {
  expect(patternMapOf(plant)!.outward(pathId(pattern)).map(String)).toEqual(expected);
});

test('mapped patterns match exactly the translations of what the pattern matches', () => {
  const names = ['a', 'ab', '\\*'];
  const extend = (paths: string[]) =>
    ['', ...paths].flatMap((path) => names.map((name) => `${path}/${name}`));
  const universe = extend(extend(extend(extend([])))).map((path) => pathId(path));
  const coveredBy = (patterns: Id<unknown, PathKind>[]) => {
    const index = createIndex(pathId);
    for (const [entry, pattern] of patterns.entries()) index.add(pattern, entry);
    return (id: unknown) => id !== undefined && index.matching(toId(pathId, id)).length > 0;
  };
  const joined = (segments: string[], maxLength: number) =>
    fc.array(fc.constantFrom(...segments), { minLength: 1, maxLength }).map((list) => `/${list.join('/')}`);
  const patterns = joined([...names, '*', '**', '**', 'a*', '\\**', '{a,**}', '{ab,a/*}'], 4);
  fc.assert(
    fc.property(joined(names, 2), patterns, (prefix, text) => {
      const translator = mount(prefix);
      const map = patternMapOf(translator)!;
      const pattern = pathId(text);
      const wanted = coveredBy([pattern]);
      expect(universe.filter(coveredBy(map.outward(pattern))).map(String)).toEqual(
        universe.filter((id) => wanted(translator.translateInward(id))).map(String),
      );
      expect(universe.filter(coveredBy(map.inward(pattern))).map(String)).toEqual(
        universe.filter((id) => wanted(translator.translateOutward(id))).map(String),
      );
    }),
    { seed: 4, numRuns: 300 },
  );
});
