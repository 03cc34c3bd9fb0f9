import { CreditWindow } from '../src/channels/credit-window.js';

function setUp(size: number, credit: number) {
  const grants: number[] = [];
  return { grants, window: new CreditWindow({ grant: (count) => grants.push(count) }, size, credit) };
}

test('a writer has no credit until the first grant, and then no more than the window', () => {
  const { window, grants } = setUp(2, 0);
  expect(window.spend()).toBe(false);
  window.topUp(0);
  expect(grants).toEqual([2]);
  expect([window.spend(), window.spend(), window.spend()]).toEqual([true, true, false]);
});

test('credit returns half a window at a time, and not for values that are still held', () => {
  const { window, grants } = setUp(8, 8);
  for (let count = 0; count < 8; count++) window.spend();
  const grantedWhileHolding = [8, 5, 4, 1, 0].map((held) => (window.topUp(held), grants.splice(0)));
  expect(grantedWhileHolding).toEqual([[], [], [4], [], [4]]);
});
