import { type Edge, instanceUnder, longestRoundTrip, reachOf } from '../src/model/tenancy.js';

const edges: Edge<string>[] = [
  { ends: ['page', 'site'], scope: '', roundTrip: 1 },
  { ends: ['site', 'hub'], scope: '/t/a', roundTrip: 10 },
  { ends: ['other', 'hub'], scope: '/t/ab', roundTrip: 100 },
];

test('an id crosses only the links whose scope it is under', () => {
  expect([...reachOf('page', '/t/a/x', edges)]).toEqual(['page', 'site', 'hub']);
  expect([...reachOf('hub', '/t/ab/x', edges)]).toEqual(['hub', 'other']);
});

test.each([
  ['', '/t/*/x', '/t/any/x'],
  ['/t/a', '/t/*/x', '/t/a/x'],
  ['/t/a', '/**', '/t/a/any'],
  ['/t', '/t/a/**', '/t/a/any'],
  ['/t/a', '/t/b/**', undefined],
  ['/t/a/x', '/t/*', undefined],
])('under "%s", %s has the instance %s', (prefix, pattern, instance) => {
  expect(instanceUnder(prefix, pattern)).toBe(instance);
});

test('the longest round trip goes round a cycle, but only once', () => {
  expect(longestRoundTrip('page', edges)).toBe(111);
  expect(longestRoundTrip('page', [...edges, { ends: ['site', 'hub'], scope: '', roundTrip: 50 }])).toBe(151);
});
