import { randomBytes } from 'node:crypto';
import { deflateRawSync } from 'node:zlib';
import fc from 'fast-check';
import { ByteWriter } from '../src/bytes.js';
import { compression } from '../src/index.js';

const transform = compression();
const code = (expected: string) => expect.objectContaining({ code: expected });

function claiming(size: number, deflated: Uint8Array) {
  const { buffer, length } = new ByteWriter().uint(size).bytes(deflated);
  return buffer.subarray(0, length);
}

test.each([
  ['nothing', Buffer.alloc(0), 1],
  ['a short packet', Buffer.from('short'), 6],
  ['noise', randomBytes(70_000), 70_001],
  ['hex', Buffer.from(randomBytes(200_000).toString('hex')), 260_000],
  ['repeats', Buffer.alloc(70_000, 'sensor'), 1000],
])('%s comes back, up to the limit and no further', (_, bytes, largest) => {
  const packet = transform.encode(bytes);
  expect(packet.length).toBeLessThanOrEqual(largest);
  expect(bytes.equals(transform.decode(packet, bytes.length))).toBe(true);
  expect(() => transform.decode(packet, bytes.length - 1)).toThrow(code('ERR_TOO_LARGE'));
});

test('a packet that lies about its size is refused, not cut or padded', () => {
  const bomb = deflateRawSync(Buffer.alloc(2 ** 25));
  expect(() => transform.decode(claiming(1000, bomb), 2 ** 16)).toThrow(/longer than it claims/);
  expect(() => transform.decode(claiming(9, deflateRawSync('8 bytes.')), 99)).toThrow(
    /shorter than it claims/,
  );
});

test('a damaged packet gives a coded error or the claimed size', () => {
  const packet = transform.encode(Buffer.from(Array.from({ length: 500 }, (_, index) => index).join()));
  fc.assert(
    fc.property(fc.integer({ min: 2, max: packet.length - 1 }), fc.nat(255), (index, byte) => {
      let outcome: unknown;
      try {
        outcome = transform.decode(packet.with(index, byte), 4096).length;
      } catch (error) {
        outcome = (error as { code: string }).code;
      }
      expect([1889, 'ERR_PROTOCOL']).toContain(outcome);
    }),
    { seed: 3, numRuns: 300 },
  );
});

test.each([0, 10, 1.5])('level %d is refused', (level) => {
  expect(() => compression({ level })).toThrow(code('ERR_INVALID_ARGUMENT'));
});
