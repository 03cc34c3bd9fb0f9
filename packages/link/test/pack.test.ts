import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect, promisify } from 'node:util';
import fc from 'fast-check';
import { BufferPool, usePool } from '../src/buffer-pool.js';
import { largestInPack, Packer, slicePack, unpack, Unreadable } from '../src/codec/pack.js';
import { cbor, type Codec, json } from '../src/index.js';

// The strict pool would lend for every pack, and leave the slab untried.
usePool(new BufferPool());

const limits = { messageSize: 2 ** 26, nesting: 64 };
const code = (expected: string) => expect.objectContaining({ code: expected });
const show = (value: unknown) => inspect(value, { depth: null, maxStringLength: null, maxArrayLength: null });
const nested = (depth: number, core: unknown = 1): unknown =>
  depth === 0 ? core : { a: nested(depth - 1, core) };

function pack(values: unknown[], codec: Codec = cbor, within = limits) {
  const packer = new Packer(codec);
  for (const value of values) packer.add(value, within);
  return packer.take();
}

function read(bytes: Uint8Array, count: number, codec: Codec = cbor, within = limits) {
  return unpack(codec, bytes, count, within).map((item) =>
    item instanceof Unreadable ? item.error.code : item,
  );
}

const anything = fc.anything({
  withBigInt: true,
  withDate: true,
  withMap: true,
  withSet: true,
  withTypedArray: true,
  withUnicodeString: true,
  maxDepth: 3,
});
const message = fc.oneof(
  anything,
  fc.record({ id: fc.integer(), value: anything }, { noNullPrototype: true }),
  fc.string({ unit: 'binary', maxLength: 400, size: 'max' }),
  fc.nat(20_000).map((size) => [size, new Uint8Array(size % 700).fill(size), 'x'.repeat(size)]),
  // Objects whose heads take one, two and three bytes, around byte strings that skip the scratch buffer.
  fc.constantFrom(23, 24, 255, 256).map((size) => {
    const field = (at: number) => (at % 100 === 5 ? new Uint8Array(520).fill(at) : at);
    return [
      new Uint8Array(513),
      Object.fromEntries(Array.from({ length: size }, (_, at) => [`k${at}`, field(at)])),
    ];
  }),
);

test('any slice of any pack holds the values that went in', () => {
  fc.assert(
    fc.property(fc.array(message), fc.nat(10), fc.nat(10), (values, from, length) => {
      const bytes = pack(values);
      expect(show(read(bytes, values.length))).toBe(show(values));
      const part = values.slice(from, from + length);
      expect(show(read(slicePack(bytes, from, from + length), part.length))).toBe(show(part));
    }),
    { seed: 1, numRuns: 300 },
  );
});

test('packers that take turns, undo and take never disturb each other or an earlier pack', () => {
  const step = fc.tuple(fc.nat(2), fc.constantFrom('add', 'add', 'add', 'undo', 'hole', 'take'), message);
  fc.assert(
    fc.property(fc.array(step, { maxLength: 60, size: 'max' }), (steps) => {
      const lanes = [0, 1, 2].map(() => ({ packer: new Packer(cbor), values: [] as unknown[] }));
      const taken: [Uint8Array, unknown[]][] = [];
      for (const [index, action, value] of steps) {
        const { packer, values } = lanes[index]!;
        if (action === 'take') taken.push([packer.take(), values.splice(0)]);
        else if (action === 'hole') packer.addHole();
        else packer.add(value, limits);
        if (action === 'undo') packer.undo();
        else if (action !== 'take') values.push(action === 'hole' ? 'ERR_MESSAGES_LOST' : value);
      }
      for (const { packer, values } of lanes) taken.push([packer.take(), values]);
      for (const [bytes, values] of taken) expect(show(read(bytes, values.length))).toBe(show(values));
    }),
    { seed: 2, numRuns: 60 },
  );
});

test('the example in docs/internals/wire-payloads.md is what is written', () => {
  const page = readFileSync(join(__dirname, '../../../docs/internals/wire-payloads.md'), 'utf8');
  const example = /### Example[^]*?```text\n([^]*?)```/.exec(page)![1]!.replace(/ {2}.*|\s/g, '');
  const packer = new Packer(cbor);
  for (const value of ['hi', { x: 1, y: 2 }, { x: 3, y: 4 }]) packer.add(value, limits);
  packer.addHole();
  expect(Buffer.from(packer.take()).toString('hex')).toBe(example);
});

describe.each([cbor, json])('limits with $name', (codec) => {
  test.each([1, new Date(0)])('nesting, around %p', (core) => {
    const tight = { ...limits, nesting: 5 };
    const values = [nested(5, core), nested(6, core), nested(5, core)];
    expect(() => pack([values[0], values[2]], codec, tight)).not.toThrow();
    expect(() => pack([values[1]], codec, tight)).toThrow(code('ERR_LIMIT'));
    expect(() => pack(values, codec, tight)).toThrow(code('ERR_LIMIT'));
    const got = read(pack(values, codec), 3, codec, tight);
    expect(got.map((item) => (typeof item === 'string' ? item : 'ok'))).toEqual(['ok', 'ERR_LIMIT', 'ok']);
  });

  test('size, leaving the pack as it was', () => {
    const [fits, over] = [{ text: 'x'.repeat(100) }, { text: 'x'.repeat(101) }];
    const tight = { ...limits, messageSize: largestInPack(pack([fits], codec)) };
    const packer = new Packer(codec);
    packer.add(fits, tight);
    expect(() => packer.add(over, tight)).toThrow(code('ERR_TOO_LARGE'));
    expect(() => packer.add({ text: Symbol() }, tight)).toThrow(code('ERR_ENCODE'));
    packer.add(fits, tight);
    expect(read(packer.take(), 2, codec, tight)).toEqual([fits, fits]);
    expect(read(pack([1, over, 2], codec), 3, codec, tight)).toEqual([1, 'ERR_TOO_LARGE', 2]);
  });
});

test('a bad item spoils only itself, and a short pack still gives the full count', () => {
  const bytes = Uint8Array.of(4, 1, 4, 0xff, 6, 0x80, 4, 2, 40);
  expect(read(bytes, 5)).toEqual([1, 'ERR_DECODE', 'ERR_DECODE', 2, 'ERR_DECODE']);
});

test('a getter may use a packer, or throw', () => {
  const inner = new Packer(cbor);
  const sneaky = {
    first: 'a',
    get second() {
      inner.add({ other: 'zzzzzzzz' }, limits);
      return 'b';
    },
  };
  expect(read(pack([sneaky, sneaky]), 2)).toEqual(Array(2).fill({ first: 'a', second: 'b' }));
  expect(read(inner.take(), 2)).toEqual(Array(2).fill({ other: 'zzzzzzzz' }));
  const throwing = Object.defineProperty({}, 'a', { enumerable: true, get: () => JSON.parse('{') });
  expect(() => pack([throwing])).toThrow(code('ERR_ENCODE'));
});

test('bytes are copied when added; a large result is a view and a small one pins nothing', () => {
  const large = new Uint8Array(1e6).fill(1);
  const bytes = pack([{ large, small: Uint8Array.of(7) }]);
  large.fill(2);
  const [got] = read(bytes, 1) as [{ large: Uint8Array; small: Uint8Array }];
  expect(bytes.buffer.byteLength).toBeLessThan(1.25 * bytes.length);
  expect([got.large[999_999], got.large.buffer === bytes.buffer, got.small.buffer.byteLength]).toEqual([
    1,
    true,
    1,
  ]);
});

test("a user's codec is used, and its failures get codes", () => {
  const digits: Codec = {
    name: 'digits',
    encode: (value) => Uint8Array.of(value as number),
    decode: (bytes) => JSON.parse(String.fromCharCode(...bytes)),
  };
  expect(read(pack([49, 65, 50], digits), 3, digits)).toEqual([1, 'ERR_DECODE', 2]);
  expect(() => pack([1n], digits)).toThrow(code('ERR_ENCODE'));
  expect(() => pack([1], { ...digits, encode: () => 'text' as never })).toThrow(code('ERR_ENCODE'));
});

test('mutated and hostile payloads do no harm under a memory cap, with eval forbidden', async () => {
  const flags = ['--max-old-space-size=128', '--disallow-code-generation-from-strings'];
  const { stdout } = await promisify(execFile)(process.execPath, [
    ...flags,
    join(__dirname, 'fixtures/payload-fuzz.js'),
  ]);
  const { decoded, refused } = JSON.parse(stdout);
  expect(decoded).toBeGreaterThan(10_000);
  expect(refused).toBeGreaterThan(10_000);
});

test('under a heap of 256 MB, a message or a pack that would fill it is refused, and others pass', async () => {
  const { stdout } = await promisify(execFile)(process.execPath, [
    '--max-old-space-size=256',
    join(__dirname, 'fixtures/dense-messages.js'),
  ]);
  const { refused, decoded, pack, advice } = JSON.parse(stdout);
  const all = (results: object, outcome: string) =>
    Object.fromEntries(Object.keys(results).map((name) => [name, outcome]));
  expect([refused, decoded]).toEqual([all(refused, 'ERR_LIMIT'), all(decoded, 'decoded')]);
  expect(pack).toBe('decoded,ERR_LIMIT,decoded,ERR_LIMIT');
  expect(advice).toEqual(Array(2).fill(expect.stringMatching(/85 MiB .* Split it up/)));
});
