import { systemClock } from '@chanmesh/router/base';
import { PendingBudget } from '../src/inward/budget.js';
import { Losses } from '../src/losses.js';

const newBudget = () =>
  new PendingBudget(
    { pendingMessages: 3, pendingBytes: 100 },
    new Losses({ clock: systemClock, fault() {}, dropped() {} }),
  );

test('a budget is full by messages or by bytes, until some are given back', () => {
  const byCount = newBudget();
  expect([1, 1, 1, 1].map((size) => byCount.take(size))).toEqual([true, true, true, false]);
  const byBytes = newBudget();
  expect([60, 41, 40, 1].map((size) => byBytes.take(size))).toEqual([true, false, true, false]);
  byBytes.give(60);
  expect(byBytes.take(60)).toBe(true);
});

test('one message always fits, however large', () => {
  const budget = newBudget();
  expect([1000, 1].map((size) => budget.take(size))).toEqual([true, false]);
});
