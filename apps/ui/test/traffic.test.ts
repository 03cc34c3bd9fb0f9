import { intId, pathId, strId } from '@chanmesh/router';
import { type CountedSighting, Traffic, type TrafficKind } from '../src/traffic.js';

const word = (n: number): string => `n${String(n).replace(/\d/g, (digit) => 'ghijklmnop'[Number(digit)]!)}`;

function seen(
  id: CountedSighting['id'],
  count = 1,
  bytes = 10,
  kind: TrafficKind = 'publish',
): CountedSighting {
  return { kind, id, count, bytes };
}

test('rows are folded, busiest first, with their kinds and rates', () => {
  const traffic = new Traffic({ start: 0 });
  traffic.add(seen(pathId('/rare')), 100);
  traffic.add(seen(pathId('/orders/7/paid'), 4, 400, 'job'), 500);
  traffic.add(seen(pathId('/orders/8/paid'), 6, 600), 1000);
  expect(traffic.rows(2000)).toEqual([
    {
      pattern: '/orders/*/paid',
      kinds: ['publish', 'job'],
      messages: 5,
      bytes: 500,
      totalMessages: 10,
      totalBytes: 1000,
    },
    { pattern: '/rare', kinds: ['publish'], messages: 0.5, bytes: 5, totalMessages: 1, totalBytes: 10 },
  ]);
  expect(traffic.outside(2000)).toEqual({ messages: 0, bytes: 0, totalMessages: 0, totalBytes: 0 });
});

test('sums that come twice a second give a steady rate, which falls to 0 when they stop', () => {
  const traffic = new Traffic({ start: 0 });
  for (let now = 130; now < 20_000; now += 500) {
    traffic.add(seen(pathId('/a'), 50), now);
    if (now < 5000) continue;
    for (const later of [0, 120, 340]) expect(traffic.rows(now + later)[0]!.messages).toBe(100);
  }
  expect(traffic.rows(25_000)).toMatchObject([{ messages: 0, bytes: 0, totalMessages: 2000 }]);
});

test('rows are merged when their position is folded, and nothing is lost', () => {
  const traffic = new Traffic({ start: 0 });
  traffic.add(seen(pathId('/users/ann/in'), 10, 100, 'call'), 1);
  for (let n = 0; n < 99; n++) traffic.add(seen(pathId(`/users/${word(n)}/in`)), n * 10);
  expect(traffic.rows(1000)).toHaveLength(100);
  traffic.add(seen(pathId('/users/bob/in')), 1000);
  expect(traffic.rows(1000)).toMatchObject([
    { pattern: '/users/*/in', kinds: ['publish', 'call'], messages: 110, totalBytes: 1100 },
  ]);
});

test('ids of other kinds are not folded', () => {
  const traffic = new Traffic();
  traffic.add(seen(intId(7), 2));
  traffic.add(seen(strId('/orders/7')));
  expect(traffic.rows().map(({ pattern }) => pattern)).toEqual(['7', '/orders/7']);
});

test('the heaviest by messages and by bytes are found among a million ids, though they start late', () => {
  const traffic = new Traffic({ start: 0, limit: 200 });
  const id = (text: string): CountedSighting['id'] => ({ kind: 'str', toString: () => text });
  for (let n = 0; n < 200; n++) traffic.add(seen(id(`early ${n}`), 1000, 10_000), 1);
  for (let n = 0; n < 1_000_000; n++) {
    traffic.add(seen(id(String(n))), 1);
    if (n < 500_000) continue;
    if (n % 20 === 0) traffic.add(seen(id('chatty'), 1, 1), 1);
    if (n % 5000 === 0) traffic.add(seen(id('bulky'), 1, 1e6), 1);
  }
  const rows = traffic.rows(1000);
  expect(rows.length).toBeLessThanOrEqual(200);
  expect(rows[0]).toMatchObject({ pattern: 'chatty', totalMessages: 25_000 });
  expect(rows.find(({ pattern }) => pattern === 'bulky')).toMatchObject({ totalBytes: 1e8 });
  const inRows = rows.reduce((sum, row) => sum + row.totalMessages, 0);
  const outside = 200_000 + 1_000_000 + 25_000 + 100 - inRows;
  expect(traffic.outside(1000)).toMatchObject({ messages: outside, totalMessages: outside });
});

test('what was busy long ago gives way to what is busy now', () => {
  const traffic = new Traffic({ start: 0, limit: 40 });
  for (let n = 0; n < 10; n++) traffic.add(seen(strId(`old ${n}`), 1e9, 1e9), 0);
  for (let n = 0; n < 1000; n++) {
    traffic.add(seen(intId(n)), 600_000);
    if (n % 5 === 0) traffic.add(seen(strId('new')), 600_000);
  }
  expect(traffic.rows(600_000)[0]).toMatchObject({ pattern: 'new', totalMessages: 200 });
});
