import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import * as applicationCbor from 'cbor-x';
import { Packer, resolveCodec, unpack } from '../src/codec/pack.js';
import { cbor, type Codec, json } from '../src/index.js';

const limits = { messageSize: 2 ** 22, nesting: 64 };
const hex = (text: string) => Uint8Array.from(Buffer.from(text.replaceAll(' ', ''), 'hex'));
const code = (expected: string) => expect.objectContaining({ code: expected });
// eslint-disable-next-line @typescript-eslint/no-implied-eval -- the table's cells are expressions
const evaluate = (source: string): unknown => new Function('Buffer', `return (${source})`)(Buffer);
const show = (value: unknown) => inspect(value, { depth: null }).replace(/\n\s+at .*[^{\n]/g, '');

/** Every way a value can travel: on its own, first in a pack, and as a field of a row. */
function routes(codec: Codec): ((value: unknown) => unknown)[] {
  const packed = (values: unknown[]) => {
    const packer = new Packer(codec);
    for (const value of values) packer.add(value, limits);
    return unpack(codec, packer.take(), values.length, limits).at(-1);
  };
  return [
    (value) => codec.decode(codec.encode(value)),
    (value) => packed([value]),
    (value) => packed([0, value, value]),
    (value) => (packed([0, { value: 0 }, { value }]) as { value: unknown }).value,
  ];
}

describe('the table in docs/reference/codecs.md', () => {
  const rows = readFileSync(join(__dirname, '../../../docs/reference/codecs.md'), 'utf8')
    .split('## What survives')[1]!
    .split('\n## ')[0]!
    .split('\n')
    .filter((line) => line.startsWith('| `'))
    .map((line) =>
      line
        .split('|')
        .slice(1, 4)
        .map((cell) => cell.trim().replaceAll('`', '')),
    );

  test('is found', () => expect(rows.length).toBeGreaterThan(20));

  test.each(rows)('%s: cbor %s, json %s', (sent, ...results) => {
    [cbor, json].forEach((codec, index) => {
      const result = results[index]!;
      for (const route of routes(codec)) {
        if (result === 'refused') expect(() => route(evaluate(sent))).toThrow(code('ERR_ENCODE'));
        else expect(show(route(evaluate(sent)))).toBe(show(evaluate(result === 'same' ? sent : result)));
      }
    });
  });
});

describe.each([cbor, json])('$name', (codec) => {
  test('keeps __proto__ as an own key at any depth', () => {
    const text = '{"__proto__":{"polluted":1},"a":[{"__proto__":null,"constructor":2}]}';
    for (const route of routes(codec)) {
      const value = route(JSON.parse(text));
      expect(JSON.stringify(value)).toBe(text);
      expect('polluted' in (value as object)).toBe(false);
    }
  });

  test('carries an error with its cause and plain fields', () => {
    const cause = new RangeError('inner');
    const error = Object.assign(new TypeError('outer', { cause }), {
      code: 'E_X',
      at: { line: 3 },
      retry() {},
    });
    Object.assign(error, { self: error });
    for (const route of routes(codec)) {
      const got = route(error) as Error;
      expect([got.name, got.message, (got.cause as Error).name]).toEqual([
        'TypeError',
        'outer',
        'RangeError',
      ]);
      expect(got).toMatchObject({ code: 'E_X', at: { line: 3 } });
      expect(['retry' in got, 'self' in got]).toEqual([false, false]);
      expect([got instanceof TypeError, got.cause instanceof RangeError]).toEqual([
        codec === cbor,
        codec === cbor,
      ]);
    }
  });

  test('says where a cycle or a function is', () => {
    const cycle = { list: [] as unknown[] };
    cycle.list.push(cycle);
    for (const route of routes(codec)) {
      expect(() => route(cycle)).toThrow(code('ERR_ENCODE'));
      expect(() => route({ a: [1, () => 1] })).toThrow(/a\.1 is a function/);
    }
  });

  test('keeps long text that starts with a byte order mark, as a value and as a key', () => {
    const text = `\ufeff${'é'.repeat(100)}`;
    for (const route of routes(codec)) expect(route({ [text]: text })).toEqual({ [text]: text });
  });

  test('refuses a value whose shared parts would multiply without end', () => {
    let value: unknown = 1;
    for (let level = 0; level < 60; level++) value = [value, value];
    expect(() => new Packer(codec).add(value, { ...limits, messageSize: 1e5 })).toThrow(
      code('ERR_TOO_LARGE'),
    );
  });

  test('refuses nesting that would exhaust the stack', () => {
    const deep = new Uint8Array(1e6).fill(codec === cbor ? 0x81 : 0x5b);
    expect(() => codec.decode(deep)).toThrow(code('ERR_LIMIT'));
  });
});

describe('cbor', () => {
  test.each([
    ['a record', 'd9dfff 83 19e000 816161 01'],
    ['a legacy record', 'd869 83 19e000 816161 01'],
    ['a packed table', 'd833 84 8101 80 80 e0'],
    ['a shared reference', 'd81c 81 d81d 00'],
    ['a RegExp', 'd81b 82 66526567457870 6161'],
    ['bundled strings', 'd9dff9 82 01 01 60 60'],
    ['a typed array that is only a length', 'd856 1a7fffffff'],
    ['a typed array with half an element', 'd845 41 00'],
    ['an array longer than its bytes', '9a ffffffff'],
    ['an indefinite array', '9f ff'],
    ['a key that is a number', 'a1 01 01'],
    ['bytes after the end', '01 01'],
    ['nothing', ''],
  ])('refuses %s', (_, bytes) => expect(() => cbor.decode(hex(bytes))).toThrow(code('ERR_DECODE')));

  test('keeps the milliseconds of a far date', () => {
    const date = new Date('+142569-10-27T13:55:36.480Z');
    expect(cbor.decode(cbor.encode(date))).toEqual(date);
  });

  test('refuses a Set of colliding keys, but not an ordinary one of that size', () => {
    const setOf = (shift: bigint) => {
      const keys = Array.from({ length: 100_000 }, (_, index) => BigInt(index) << shift);
      return Buffer.concat([hex('da636d0006'), cbor.encode(keys)]);
    };
    expect((cbor.decode(setOf(0n)) as Set<bigint>).size).toBe(100_000);
    expect(() => cbor.decode(setOf(64n))).toThrow(code('ERR_LIMIT'));
  });

  test('limits a bigint to 1,024 bytes', () => {
    for (const value of [2n ** 8192n - 1n, -(2n ** 8192n)])
      expect(cbor.decode(cbor.encode(value)) === value).toBe(true);
    expect(() => cbor.encode(2n ** 8192n)).toThrow(code('ERR_ENCODE'));
    expect(() => cbor.decode(hex(`c2 590401 ${'01'.repeat(1025)}`))).toThrow(code('ERR_DECODE'));
  });

  test('refuses a flood of empty byte strings at both ends', () => {
    const flood = (count: number) => new Array<Uint8Array>(count).fill(new Uint8Array(0));
    expect(cbor.decode(cbor.encode(flood(149_000)))).toHaveLength(149_000);
    expect(() => cbor.encode(flood(150_000))).toThrow(code('ERR_LIMIT'));
    expect(() => cbor.decode(hex(`9a000249f0${'40'.repeat(150_000)}`))).toThrow(code('ERR_LIMIT'));
  });

  test("is untouched by an application's cbor-x extensions", () => {
    applicationCbor.addExtension({
      Class: Date,
      tag: 1,
      encode: (_, encode) => encode(0),
      decode: () => new Date(0),
    });
    expect(cbor.decode(cbor.encode(new Date(5)))).toEqual(new Date(5));
  });
});

test('resolveCodec takes names and codecs, and nothing else', () => {
  const own = { ...json, name: 'own' };
  expect([undefined, 'cbor' as const, 'json' as const, own].map(resolveCodec)).toEqual([
    cbor,
    cbor,
    json,
    own,
  ]);
  for (const bad of ['xml', null, {}, { ...own, name: 'cbor' }]) {
    expect(() => resolveCodec(bad as Codec)).toThrow(code('ERR_INVALID_ARGUMENT'));
  }
});
