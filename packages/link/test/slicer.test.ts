import { Slicer } from '../src/session/slicer.js';

test('slices add up to what was written, whatever their size has grown to', () => {
  for (let before = 0; before < 40_000; before += 997) {
    for (let size = 200; size < 5000; size += 13) {
      const slicer = new Slicer();
      slicer.slice([new Uint8Array(before)]);
      const slices = slicer.slice([new Uint8Array(size)]);
      if (slices.reduce((sum, { length }) => sum + length, 0) !== size)
        throw new Error(`${size} after ${before}`);
    }
  }
  const bytes = Uint8Array.from({ length: 20_000 }, (_, at) => at % 251);
  expect(Buffer.concat(new Slicer().slice([bytes])).equals(bytes)).toBe(true);
});
