import { BoundedCache } from '../src/bounded-cache.js';

const range = (count: number) => Array.from({ length: count }, (_, index) => index);

/** Uses each key as a caller does whose values are cheap to make, and gives how many were found. */
function use(cache: BoundedCache<number, number>, keys: number[]) {
  return keys.filter((key) => {
    if (cache.get(key) !== undefined) return true;
    if (!cache.skipped) cache.offer(key, key);
    return false;
  }).length;
}

test('a few hundred keys are all kept at once', () => {
  const cache = new BoundedCache<number, number>(8192);
  expect([use(cache, range(250)), use(cache, range(250))]).toEqual([0, 250]);
});

test('of a long run of new keys, few are kept', () => {
  const cache = new BoundedCache<number, number>(8192);
  use(cache, range(20_000));
  expect(cache.size).toBeLessThan(1000);
});

test('a key that comes again and again is soon found after such a run', () => {
  const cache = new BoundedCache<number, number>(8192);
  use(cache, range(20_000));
  expect(use(cache, Array(100).fill(-1))).toBeGreaterThanOrEqual(100 - 2 * 31);
});

test('many keys that come round in turn are all kept in the end', () => {
  const cache = new BoundedCache<number, number>(8192);
  for (let round = 0; round < 10; round++) use(cache, range(2000));
  expect(use(cache, range(2000))).toBe(2000);
});

test('it holds no more than its places', () => {
  const cache = new BoundedCache<number, number>(10);
  for (const key of range(100)) cache.offer(key, key);
  expect(cache.size).toBe(10);
});
