import { globFilter, mount, type PeerOptions } from '@chanmesh/proxy';
import fc from 'fast-check';
import type { PeerLink } from '../../src/changes/peer-link.js';
import { admit, anythingFrom, FEW_IDS, gapOps, readExtent, readGap } from '../../src/policy/gap-format.js';
import { Ingress } from '../../src/policy/ingress.js';
import type { Counted } from '../../src/policy/tally.js';
import type { Op } from '../../src/wire/ops.js';
import { extentOf, KIND, PATHS, pathsIn, pattern, policyOf, textOf, without } from './paths.js';

const ID_LENGTH = 32;
const link = { title: 'the peer' } as PeerLink;
const ingress = new Ingress(link, KIND, { idLength: ID_LENGTH } as Ingress['limits'], {});

type Counts = Record<string, number>;
const counted = (counts: Counts): Counted[] =>
  Object.entries(counts).map(([text, count]) => ({ extent: extentOf(text), count }));
const countsOf = (missed: readonly Counted[]): Counts =>
  Object.fromEntries(missed.map(({ extent, count }) => [textOf(extent), count]));
const oneOnEach = (length: number, id: (place: number) => string): Counts =>
  Object.fromEntries(Array.from({ length }, (_, place) => [id(place), 1]));

const opsFor = (counts: Counts) => gapOps(counted(counts), 7, ['relay']);
const gap = (fields: Partial<Op<'gap'>>): Op<'gap'> => ({
  op: 'gap',
  serial: 7,
  path: ['relay'],
  id: '',
  count: 0,
  families: [],
  ...fields,
});
/** What version 2 reads of an op. */
const inVersion2 = ({ id, count, families }: Op<'gap'>) => gap({ id, count, families });

describe('writing', () => {
  test('nothing missed needs no op', () => {
    expect(opsFor({})).toEqual([]);
  });

  test('a few ids have an op each', () => {
    expect(opsFor({ '/a': 2, '/b': 0 })).toEqual([gap({ id: '/a', count: 2 }), gap({ id: '/b', count: 0 })]);
    expect(opsFor(oneOnEach(FEW_IDS, (place) => `/a/${place}`))).toHaveLength(FEW_IDS);
  });

  test('more ids share one, and so does any pattern', () => {
    expect(opsFor(oneOnEach(FEW_IDS + 1, (place) => `/a/${place}`))).toMatchObject([
      { id: '', count: FEW_IDS + 1, families: ['/a'] },
    ]);
    expect(opsFor({ '/a/*': 2, '/b': 3 })).toEqual([
      gap({ count: 5, families: ['/a', '/b'], names: ['/a/*', '/b'], counts: [2, 3] }),
    ]);
  });

  test('the total is unknown if any count is', () => {
    expect(opsFor({ '/a/*': 2, '/b': 0 })).toMatchObject([{ count: 0, counts: [2, 0] }]);
  });

  test.each([
    ['one extent is any id', { '/a/*': 1, any: 1 }],
    ['a first segment has a wildcard', { '/a/*': 1, '/b*/c': 1 }],
    ['there are too many', oneOnEach(FEW_IDS + 1, (place) => `/family${place}/a`)],
  ])('it names no families if %s', (_, counts) => {
    expect(opsFor(counts)).toMatchObject([{ id: '', families: [] }]);
  });
});

describe('reading', () => {
  const missed = fc.dictionary(
    fc.oneof({ arbitrary: fc.constantFrom(...PATHS), weight: 20 }, pattern, fc.constant('any')),
    fc.nat(3),
    { maxKeys: 2 * FEW_IDS, size: 'max' },
  );

  test('gives back what was written', () => {
    const property = fc.property(missed, (counts) => {
      const read = opsFor(counts).flatMap((op) => readGap(op, ingress));
      expect(countsOf(read)).toEqual(countsOf(counted(counts)));
    });
    fc.assert(property, { seed: 1, numRuns: 200 });
  });

  test('the fields of version 2 alone leave out no id', () => {
    const pathsOf = (some: Counted[]) => pathsIn(...some.map(({ extent }) => extent));
    const property = fc.property(missed, (counts) => {
      const read = opsFor(counts).flatMap((op) => readGap(inVersion2(op), ingress));
      expect(without(pathsOf(counted(counts)), pathsOf(read))).toEqual([]);
    });
    fc.assert(property, { seed: 1, numRuns: 200 });
  });

  test.each([
    [
      { families: ['/a', '/b'], count: 3 },
      { '/a/**': 3, '/b/**': 3 },
    ],
    [{ families: ['/a/b'] }, { any: 0 }],
    [{ families: ['/*'] }, { any: 0 }],
    [{}, { any: 0 }],
    [
      { names: ['/a', '/b'], counts: [4] },
      { '/a': 4, '/b': 0 },
    ],
  ])('%j is read as %j', (fields, counts) => {
    expect(countsOf(readGap(gap(fields), ingress))).toEqual(counts);
  });

  test('a name that is past the limits here, or is no path, may stand for anything', () => {
    const [longest, tooLong] = ['/'.padEnd(ID_LENGTH, 'a'), '/'.padEnd(ID_LENGTH + 1, 'a')];
    const read = (name: string) => textOf(readExtent(name, ingress));
    expect({ longest: read(longest), tooLong: read(tooLong), noPath: read('a') }).toEqual({
      longest,
      tooLong: 'any',
      noPath: 'any',
    });
  });

  test.each([
    ['families', FEW_IDS],
    ['names', 512],
  ])('a gap may have no more %s than %d', (field, most) => {
    const read = (length: number) => readGap(gap({ [field]: Array(length).fill('/a') }), ingress);
    expect(read(most)).toHaveLength(most);
    expect(() => read(most + 1)).toThrow(expect.objectContaining({ code: 'ERR_PROTOCOL' }));
  });
});

describe('what a link lets in of a gap', () => {
  const admitted = (options: PeerOptions, counts: Counts) =>
    countsOf(admit(policyOf(options), counted(counts)));
  const onlyOpen: PeerOptions = { filter: { blockInward: ({ value }) => value !== '/a/open' } };

  test('goes under its mount', () => {
    expect(admitted({ translator: mount('/site') }, { '/a': 2, '/b/*': 0 })).toEqual({
      '/site/a': 2,
      '/site/b/*': 0,
    });
  });

  test('is narrowed by a glob filter', () => {
    const filter = globFilter({ inward: { allow: ['/a/**'] } });
    expect(admitted({ filter }, { '/a/1': 1, '/b/1': 2, '/*/2': 3 })).toEqual({ '/a/1': 1, '/a/2': 3 });
  });

  test('has a pattern that a function blocks, as that may pass some of its ids', () => {
    expect(admitted(onlyOpen, { '/a/*': 0 })).toEqual({ '/a/*': 0 });
  });

  test('but where some ids are known, the answers for those decide', () => {
    expect(admitted(onlyOpen, { '/a/*': 0, '/a/open': 0, '/a/shut': 0 })).toEqual({ '/a/open': 0 });
  });

  test('unless messages are known to be lost under the pattern', () => {
    expect(admitted(onlyOpen, { '/a/*': 5, '/a/shut': 2 })).toEqual({ '/a/*': 5 });
  });

  test.each<[string, PeerOptions, Counts]>([
    ['no policy', {}, { any: 0 }],
    ['a mount', { translator: mount('/site') }, { '/site/*/**': 0 }],
    ['an allow list', { filter: globFilter({ inward: { allow: ['/a/*', '/b'] } }) }, { '/a/*': 0, '/b': 0 }],
    ['a filter that lets nothing in', { filter: globFilter({ inward: { allow: [] } }) }, {}],
    ['a function', onlyOpen, { any: 0 }],
  ])('of anything at all, with %s', (_, options, counts) => {
    expect(countsOf(anythingFrom(policyOf(options)))).toEqual(counts);
  });
});
