import fc from 'fast-check';
import * as ws from 'ws';
import { FrameReader } from '../src/tuning/frame-reader.js';

const { Sender } = ws as unknown as { Sender: { frame(data: Buffer, options: object): Buffer[] } };

/** A frame as `ws` writes it. */
const frame = (opcode: number, data: Buffer, options: object = {}) =>
  Buffer.concat(Sender.frame(data, { opcode, fin: true, mask: true, readOnly: true, ...options }));

function read(chunks: Uint8Array[], fromClient = true) {
  const [payload, control] = [[] as Uint8Array[], [] as Buffer[]];
  const reader = new FrameReader(
    { payload: (bytes) => payload.push(bytes), control: (bytes) => control.push(bytes) },
    fromClient,
  );
  for (const chunk of chunks) reader.push(chunk, false);
  return { payload: Buffer.concat(payload), control };
}

test('it gives the bytes and control frames that ws wrote, however they are masked, fragmented and split', () => {
  const part = fc.record({
    size: fc.oneof(fc.nat(130), fc.constantFrom(125, 126, 65_535, 65_536, 70_001)),
    fin: fc.boolean(),
    zeroKey: fc.boolean(),
    ping: fc.option(fc.nat(125)),
  });
  const steps = fc.array(fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 70_000 })));
  const property = fc.property(fc.array(part), steps, fc.boolean(), (parts, steps, mask) => {
    const [contents, frames, pings] = [[] as Buffer[], [] as Buffer[], [] as Buffer[]];
    for (const [n, { size, fin, zeroKey, ping }] of parts.entries()) {
      contents.push(Buffer.alloc(size, `${n}abcdefg`));
      const generateMask = (key: Buffer) => key.set(zeroKey ? [0, 0, 0, 0] : [n, 0x80, 0xff, size]);
      frames.push(frame(parts[n - 1]?.fin === false ? 0 : 2, contents[n]!, { fin, mask, generateMask }));
      if (ping === null) continue;
      pings.push(frame(9, Buffer.alloc(ping, 'p'), { mask, generateMask }));
      frames.push(pings.at(-1)!);
    }
    const stream = Buffer.concat(frames);
    let at = 0;
    const chunks = [...steps, Infinity].map((step) => stream.subarray(at, (at += step)));
    const { payload, control } = read(chunks, mask);
    expect(payload.equals(Buffer.concat(contents))).toBe(true);
    expect(control).toEqual(pings);
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

const one = Buffer.of(1);

test('it reads nothing after a close frame', () => {
  const { payload, control } = read([frame(8, Buffer.alloc(0)), frame(2, one), frame(9, one)]);
  expect([payload.length, control.length]).toEqual([0, 1]);
});

test.each<[string, Uint8Array[], RegExp]>([
  ['text', [frame(1, one)], /sent text/],
  ['compression', [frame(2, one, { rsv1: true })], /extension/],
  ['a client that does not mask', [frame(2, one, { mask: false })], /masks/],
  ['a server that masks', [frame(2, one)], /masks/],
  ['a frame of over 1 MiB', [frame(2, Buffer.alloc(2 ** 20 + 1)).subarray(0, 14)], /too long/],
  ['a length of 2^63', [Uint8Array.of(0x82, 0xff, 0x80, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0)], /too long/],
  ['a long ping', [frame(9, Buffer.alloc(126))], /too long/],
  ['a continuation of nothing', [frame(0, one)], /out of turn/],
  ['a message within a message', [frame(2, one, { fin: false }), frame(2, one)], /out of turn/],
  ['an unknown kind of data', [frame(3, one)], /out of turn/],
])('it refuses %s', (what, chunks, reason) => {
  expect(() => read(chunks, !what.startsWith('a server'))).toThrow(reason);
});
