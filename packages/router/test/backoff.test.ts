import { Backoff, systemClock } from '../src/base.js';

const withChance = (chance: number) => new Backoff(100, 1000, { ...systemClock, random: () => chance });
const pauses = (backoff: Backoff, length: number) => Array.from({ length }, () => backoff.next());

test('pauses double from minDelay, and jitter spreads each over the upper half of its ceiling', () => {
  expect(pauses(withChance(0), 5)).toEqual([100, 200, 400, 500, 500]);
  expect(pauses(withChance(0.5), 5)).toEqual([150, 300, 600, 750, 750]);
});

test('reset starts from minDelay again', () => {
  const backoff = withChance(0);
  pauses(backoff, 5);
  backoff.reset();
  expect(pauses(backoff, 2)).toEqual([100, 200]);
});

test('equal bounds give a fixed pause', () => {
  expect(pauses(new Backoff(250, 250, systemClock), 3)).toEqual([250, 250, 250]);
});
