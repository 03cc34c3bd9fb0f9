import fc from 'fast-check';
import { escapeSegment, PathFolder } from '../../src/extension.js';
import { pathId, Router } from '../../src/index.js';

/** A different word of letters for each number. */
const word = (n: number): string =>
  `n${n.toString(10).replace(/\d/g, (digit) => 'ghijklmnop'[Number(digit)]!)}`;

function matches(pattern: string, path: string): Promise<boolean> {
  const router = new Router();
  let matched = false;
  router.subscribe(pattern, () => void (matched = true));
  router.publish(path, 0);
  return router.close().then(() => matched);
}

test.each([
  '7',
  '-1.5',
  '10.0.0.1',
  '2027-01-02T10:00:00Z',
  'order-7',
  'order-123',
  'sales_order_12',
  '注文-123',
  'user12345',
  'f47ac10b-58cc-a372-a567-0e02b2c3d479',
  'job-f47ac10b-58cc-a372-a567-0e02b2c3d479',
  'deadbe3f',
  'aa:bb:cc:0d:ee:ff',
  '01ARZ3NDEKTSV4RRFFQ69G5FAV',
  'V1StGXR8_Z5jdHi6B-myT',
  'ann@example.com',
])('%s is folded at once', (segment) => {
  expect(new PathFolder().fold(`/orders/${segment}/paid`)).toBe('/orders/*/paid');
});

test.each([
  'v1',
  'v1.2',
  'v2beta1',
  's3',
  'north',
  'sha256',
  'eu-west-1',
  'i18nMessages',
  'getUserByIdAndName',
  'defaced',
  '.well-known',
  '東京',
  '__proto__',
  '\\*',
  '\\*\\*',
  'a\\\\',
  '\\{a,b}',
  '{a}',
])('%s is kept', (segment) => {
  expect(new PathFolder().fold(`/a/${segment}/7`)).toBe(`/a/${segment}/*`);
});

test('a position with very many names is folded, and no other', () => {
  const folder = new PathFolder();
  for (let n = 0; n < 100; n++) expect(folder.fold(`/users/${word(n)}/in`)).toBe(`/users/${word(n)}/in`);
  expect(folder.fold('/users/7/in')).toBe('/users/*/in');
  expect(folder.lessons).toBe(0);
  expect(folder.fold('/users/ann/out')).toBe('/users/*/out');
  expect(folder.lessons).toBe(1);
  expect(folder.fold(`/users/${word(0)}/in`)).toBe('/users/*/in');
  expect(folder.fold('/sites/north/in')).toBe('/sites/north/in');
});

test('the first segment is given up later', () => {
  const folder = new PathFolder();
  for (let n = 0; n < 1000; n++) expect(folder.fold(`/${word(n)}/in`)).toBe(`/${word(n)}/in`);
  expect(folder.fold('/ann/in')).toBe('/*/in');
});

test('what was learned below a name still holds when that name is folded', () => {
  const folder = new PathFolder();
  folder.fold('/users/bob/files/notes');
  for (let n = 0; n <= 100; n++) folder.fold(`/users/ann/files/${word(n)}`);
  for (let n = 0; n <= 100; n++) folder.fold(`/users/${word(n)}`);
  expect(folder.fold('/users/eve/files/new')).toBe('/users/*/files/*');
});

test.each([
  [2, 20],
  [7, 6],
  [50, 3],
])('%i names at each of %i positions give few patterns, and spare the paths beside them', (names, depth) => {
  const folder = new PathFolder();
  const sites = Array.from({ length: 20 }, (_, n) => `/sites/${word(n)}/status`);
  sites.forEach((site) => folder.fold(site));
  const pathOf = (n: number): string =>
    `/flood/${Array.from({ length: depth }, (_, at) => word(Math.floor(n / names ** at) % names)).join('/')}`;
  const patterns = new Set<string>();
  for (let n = 0; n < 40_000; n++) patterns.add(folder.fold(pathOf(n * 7919)));
  expect(new Set([...patterns].map((pattern) => folder.fold(pattern))).size).toBeLessThanOrEqual(8192);
  expect(sites.map((site) => folder.fold(site))).toEqual(sites);
});

test('long paths that branch only at the first segment are folded there', () => {
  const folder = new PathFolder();
  const tail = '/x'.repeat(30);
  for (let n = 0; n < 300; n++) folder.fold(`/${word(n)}${tail}`);
  expect(folder.fold(`/ann${tail}`)).toBe(`/*${tail}`);
});

test('a path with more identifiers than a pattern may have wildcards ends in **', async () => {
  const path = '/1'.repeat(128);
  const pattern = new PathFolder().fold(path);
  expect(pattern).toBe(`${'/*'.repeat(31)}/**`);
  expect(await matches(pattern, path)).toBe(true);
});

test('a result matches its path, and folding it again changes nothing', async () => {
  const folder = new PathFolder();
  const segment = fc
    .string({ unit: fc.constantFrom(...'ab1-*\\{},\n'), minLength: 1, maxLength: 4 })
    .map(escapeSegment);
  await fc.assert(
    fc.asyncProperty(fc.array(segment, { minLength: 1, maxLength: 40, size: 'max' }), async (segments) => {
      const path = pathId(`/${segments.join('/')}`).value;
      const pattern = folder.fold(path);
      expect(await matches(pattern, path)).toBe(true);
      expect(folder.fold(pattern)).toBe(pattern);
    }),
    { seed: 1, numRuns: 1000 },
  );
  expect(folder.lessons).toBeGreaterThan(0);
});
