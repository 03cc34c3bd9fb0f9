import fc from 'fast-check';
import { Cursor, SharedLog } from '../src/shared-log.js';

test('each cursor gives its own items in order, however far apart they lie, and the last frees them', () => {
  const step = fc.record({ readers: fc.subarray([0, 1, 2]), times: fc.nat(50), taker: fc.nat(5) });
  fc.assert(
    fc.property(fc.array(step, { maxLength: 30 }), (steps) => {
      const held = new Set<object>();
      const log = new SharedLog<{ readers: number[] }>((item) => held.delete(item));
      const cursors = [0, 1, 2].map(
        (me) => new Cursor<{ readers: number[] }>(({ readers }) => readers.includes(me)),
      );
      const due: object[][] = [[], [], []];
      for (const { readers, times, taker } of steps) {
        for (let left = times; left > 0; left--) {
          const entry = log.append({ readers });
          held.add(entry.item);
          for (const reader of readers) cursors[reader]!.add(entry);
          for (const reader of readers) due[reader]!.push(entry.item);
          entry.release();
        }
        for (const item of due[taker]?.splice(0, times) ?? []) expect(cursors[taker]!.shift()).toBe(item);
      }
      expect(
        cursors.every((cursor, me) => [...cursor].every((item, place) => item === due[me]![place])),
      ).toBe(true);
      expect(held.size).toBe(new Set(due.flat()).size);
    }),
    { seed: 12, numRuns: 100 },
  );
});

test("a cursor does not walk through others' backlogs", () => {
  const log = new SharedLog<number>(() => undefined);
  let looks = 0;
  const cursors = Array.from(
    { length: 1000 },
    (_, me) => new Cursor<number>((item) => (looks++, item === me)),
  );
  for (let n = 0; n < 10_000; n++) {
    const entry = log.append(n % 1000);
    cursors[n % 1000]!.add(entry);
    entry.release();
  }
  expect([...cursors[0]!]).toHaveLength(10);
  expect(looks).toBeLessThan(400);
});
