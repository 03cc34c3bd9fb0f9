// What a link's mount and filter leave of a whole extent: IdPolicy's narrow, mayCross and bounds.
import { globFilter, type GlobRules, mount, type PeerOptions } from '@chanmesh/proxy';
import { type IdKind, type Kind, pathId, strId } from '@chanmesh/router';
import fc from 'fast-check';
import { IdPolicy } from '../../src/policy/id-policy.js';
import { extentOf, pathsIn, pattern, policyOf, textOf, without } from './paths.js';

function answersOf(options: PeerOptions, text: string) {
  const [policy, extent] = [policyOf(options), extentOf(text)];
  return {
    narrow: policy.narrow('blockOutward', extent)?.map(textOf),
    mayCross: policy.mayCross('blockOutward', extent).map(textOf),
    bounds: policy.bounds('blockOutward', extent).map(textOf),
  };
}

const allAre = (left: string[]) => ({ narrow: left, mayCross: left, bounds: left });

describe('a glob filter', () => {
  test.each<[GlobRules, string, string[]]>([
    [{}, '/a/*', ['/a/*']],
    [{ allow: [] }, 'any', []],
    [{ allow: ['/a/**', '/b'] }, 'any', ['/a/**', '/b']],
    [{ allow: ['/a/**'] }, '/*/x', ['/a/x']],
    [{ allow: ['/a/**'] }, '/b/*', []],
    [{ allow: ['/a/**'] }, '/b', []],
    [{ deny: ['/a/**'] }, '/a/b/*', []],
    [{ deny: ['/a/*'] }, '/a/*', []],
    [{ allow: ['/a/**', '/b/**'], deny: ['/b/**'] }, '/*/x/*', ['/a/x/*']],
    [{ allow: ['/a/*'], deny: ['/*/[xy]'] }, '/*/x', []],
  ])('with %j leaves of %s only %j', (outward, text, left) => {
    expect(answersOf({ filter: globFilter({ outward }) }, text)).toEqual(allAre(left));
  });

  test.each<[string, GlobRules, string, string[]]>([
    ['a denied part of a pattern', { deny: ['/a/secret'] }, '/a/*', ['/a/*']],
    ['a rule that denies one level of many', { deny: ['/a/*'] }, '/a/**', ['/a/**']],
    ['a denying rule that no path pattern can say', { deny: ['/a/[xy]'] }, '/a/*', ['/a/*']],
    ['an allowing rule that no path pattern can say', { allow: ['/a/[xy]/b'] }, 'any', ['/a/**']],
    ['a rule with no fixed start', { allow: ['**/b'] }, '/a/*', ['/a/*']],
  ])('errs on the wide side for %s', (_, outward, text, left) => {
    expect(answersOf({ filter: globFilter({ outward }) }, text)).toEqual(allAre(left));
  });

  test('bounds each direction by its own rules', () => {
    const policy = policyOf({
      filter: globFilter({ inward: { allow: ['/in/*'] }, outward: { allow: ['/out/*'] } }),
    });
    expect({
      inward: policy.bounds('blockInward', 'any').map(textOf),
      outward: policy.bounds('blockOutward', 'any').map(textOf),
    }).toEqual({ inward: ['/in/*'], outward: ['/out/*'] });
  });

  test('has no bounds among ids that are no paths', () => {
    const filter = globFilter({ outward: { allow: ['/a/*'] } });
    const policy = new IdPolicy({ kind: strId as IdKind<Kind>, fault: jest.fn() }, 'the peer', { filter });
    expect(policy.bounds('blockOutward', 'any')).toEqual(['any']);
  });

  test('never rules out an id that may cross', () => {
    const glob = fc
      .array(fc.constantFrom('a', 'b', 'ab', '*', '**', '**', 'a*', '?', '[ab]', '{a,ab}'), {
        minLength: 1,
        maxLength: 3,
      })
      .map((segments) => `/${segments.join('/')}`);
    const globs = fc.array(glob, { maxLength: 2 });
    const rules = fc.record({ allow: globs, deny: globs }, { requiredKeys: [] });
    const extents = fc.oneof({ arbitrary: pattern, weight: 9 }, fc.constant('any'));
    const property = fc.property(rules, fc.boolean(), extents, (outward, mounted, text) => {
      const policy = policyOf({
        filter: globFilter({ outward }),
        ...(mounted && { translator: mount('/a') }),
      });
      const crossing = pathsIn(extentOf(text)).filter((path) => policy.senderOut(pathId(path)));
      expect(without(crossing, pathsIn(...policy.bounds('blockOutward', extentOf(text))))).toEqual([]);
    });
    fc.assert(property, { seed: 1, numRuns: 1000 });
  });
});

describe('a mount', () => {
  const translator = mount('/site');

  test.each([
    ['any', ['/site/*/**']],
    ['/*/x', ['/site/x']],
    ['/site', []],
    ['/other/**', []],
  ])('leaves of %s only %j', (text, left) => {
    expect(answersOf({ translator }, text)).toEqual(allAre(left));
  });

  test('and a glob filter both apply, in the names of this router', () => {
    const filter = globFilter({ outward: { allow: ['/*/cmd/*'] } });
    expect(answersOf({ translator, filter }, 'any')).toEqual(allAre(['/site/cmd/*']));
  });
});

describe('a function', () => {
  const filter: PeerOptions['filter'] = { blockOutward: ({ value }) => !value.startsWith('/site/open/') };

  test('that passes a pattern leaves it whole', () => {
    expect(answersOf({ filter }, '/site/open/*')).toEqual(allAre(['/site/open/*']));
  });

  test('that blocks a pattern may pass some of its ids, so narrow cannot tell', () => {
    expect(answersOf({ filter, translator: mount('/site') }, '/*/*/x')).toEqual({
      narrow: undefined,
      mayCross: ['/site/*/x'],
      bounds: ['/site/*/x'],
    });
  });

  test('that blocks an id rules it out, except from the bounds, which must outlast a change of its mind', () => {
    expect(answersOf({ filter }, '/shut')).toEqual({ narrow: [], mayCross: [], bounds: ['/shut'] });
  });

  test('for the other direction has no say', () => {
    expect(answersOf({ filter: { blockInward: () => true } }, 'any')).toEqual(allAre(['any']));
  });
});
