import fc from 'fast-check';
import { grantOf, succeeds } from '../../src/policy/grants.js';

const GRANTS = {
  nobody: grantOf(undefined, undefined),
  'nobody at /north': grantOf(undefined, '/north'),
  'nobody at /south': grantOf(undefined, '/south'),
  alice: grantOf('alice', undefined),
  'alice at /north': grantOf('alice', '/north'),
  'alice at /south': grantOf('alice', '/south'),
  bob: grantOf('bob', undefined),
  'a peer that is too old to say': 0,
};

test('a grant is a whole number above 0 that the wire can carry, and is odd if there is an identity', () => {
  const text = fc.option(fc.string({ unit: 'binary' }), { nil: undefined });
  const property = fc.property(text, text, (identity, mount) => {
    const grant = grantOf(identity, mount);
    expect({ fits: Number.isSafeInteger(grant) && grant > 0, odd: grant % 2 === 1 }).toEqual({
      fits: true,
      odd: identity !== undefined,
    });
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test('identities and mounts that differ have different grants, however alike their texts', () => {
  const texts = [
    undefined,
    '',
    'null',
    '/a',
    '/a/b',
    '/b',
    '/b/a',
    ...Array.from({ length: 50 }, (_, n) => `/t${n}`),
  ];
  const grants = texts.flatMap((identity) => texts.map((mount) => grantOf(identity, mount)));
  expect(new Set(grants).size).toBe(grants.length);
});

// A client compares the grants of two hubs, which may run different releases.
test('the numbers do not change', () => {
  expect({ nobody: GRANTS.nobody, mounted: GRANTS['alice at /north'] }).toEqual({
    nobody: 250007121931286,
    mounted: 1550202882222203,
  });
});

test.each([
  ['alice at /north', 'alice at /north', true],
  ['nobody', 'nobody', true],
  ['alice', 'bob', false],
  ['alice at /north', 'alice at /south', false],
  ['alice', 'alice at /north', false],
  ['alice', 'nobody', false],
  ['nobody', 'alice', false],
  ['nobody', 'nobody at /north', true],
  ['nobody at /north', 'nobody', false],
  ['nobody at /north', 'nobody at /south', false],
  ['alice', 'a peer that is too old to say', true],
  ['a peer that is too old to say', 'alice', true],
] as const)('what was accepted from %s may be replayed as %s: %s', (before, now, allowed) => {
  expect(succeeds(GRANTS[now], GRANTS[before])).toBe(allowed);
});
