import { json } from '@chanmesh/link';
import fc from 'fast-check';
import { encodePlainJson } from '../src/wire/plain-json.js';

test("the short cut gives the json codec's bytes, or leaves the value to it", () => {
  const odd = {
    withBigInt: true,
    withDate: true,
    withMap: true,
    withNullPrototype: true,
    withSparseArray: true,
  };
  const values = fc.sample(fc.oneof(fc.jsonValue({ stringUnit: 'binary' }), fc.anything(odd)), {
    seed: 1,
    numRuns: 500,
  });
  const taken = values.filter((value) => encodePlainJson(value));
  expect(taken.length).toBeGreaterThan(200);
  for (const value of taken) expect([...encodePlainJson(value)!]).toEqual([...json.encode(value)]);

  const cycle: unknown[] = [];
  cycle.push(cycle, cycle);
  for (const value of [cycle, NaN, [undefined], { toJSON: () => NaN }, new Error('e'), { a: 1n }])
    expect(encodePlainJson(value)).toBeUndefined();
});
