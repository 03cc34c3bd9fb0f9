import { shorten, show } from '../page/text.js';
import { readTypedValue } from '../page/typed-value.js';
import { MAX_VALUE_TEXT, valueText } from '../page/value-text.js';

test('values that differ are written differently', () => {
  const values = [
    ...[42, '42', 42n, 0, -0, NaN, null, 'null', undefined, '\n', '\\n', '\u202e', '\\u202e'],
    ...[
      [],
      {},
      [1],
      new Set([1]),
      [[1, 2]],
      new Map([[1, 2]]),
      { 1: 2 },
      { a: undefined },
      [undefined],
      [null],
    ],
    ...[Uint8Array.of(1), Uint8Array.of(2), Int8Array.of(1), Uint8Array.of(1).buffer],
    ...[new Date(0), new Date(NaN), new Date(0).toJSON(), /a/, '/a/'],
    ...[new Error('a'), new TypeError('a'), Object.assign(new Error('a'), { code: 1 })],
  ];
  expect(new Set(values.map((value) => valueText(value).text)).size).toBe(values.length);
});

test('JSON data is written as JSON, all of it', () => {
  const value = {
    numbers: Array.from({ length: 220 }, (_, index) => index),
    text: 'é'.repeat(900),
    none: {},
  };
  expect(valueText(value)).toEqual({ text: JSON.stringify(value), whole: true });
  expect(valueText(value, 'indented').text).toBe(JSON.stringify(value, null, 2));
});

test('a value that is too large or too deep is cut short, and known to be', () => {
  let shared: unknown = 1;
  for (let level = 0; level < 60; level++) shared = [shared, shared];
  const ring: unknown[] = [];
  ring.push(ring);
  for (const value of [shared, ring, 'x'.repeat(MAX_VALUE_TEXT - 1), new Uint8Array(MAX_VALUE_TEXT)]) {
    const { text, whole } = valueText(value);
    expect(whole).toBe(false);
    expect(text.length).toBeLessThanOrEqual(MAX_VALUE_TEXT);
  }
  expect(valueText('x'.repeat(MAX_VALUE_TEXT - 2)).whole).toBe(true);
});

test('a line is printable, keeps the end of a long text, and splits no character', () => {
  expect(show('a\nb')).toBe('a\\u000ab');
  expect(shorten('abcdefghijkl', 6)).toBe('abcd…kl');
  expect(shorten('😀'.repeat(9), 4)).toBe('😀…');
});

test.each([
  ['{"n": 9007199254740991}', { n: 9007199254740991 }],
  ['"9007199254740993"', '9007199254740993'],
  ['0.12345678901234567890', 0.12345678901234568],
  ['"{\\"a\\":1"', '{"a":1'],
  [' 12 apples', ' 12 apples'],
  ['', ''],
])('the typed value %s is read as %j', (typed, value) => expect(readTypedValue(typed)).toEqual(value));

test.each([
  ['{"n":9007199254740993}', 'too large'],
  ['-9007199254740993', 'too large'],
  ['[1e999]', 'too large'],
  ['{"a":1', 'not JSON'],
  [" '[1]'", 'not JSON'],
])('the typed value %s is refused as %s', (typed, reason) =>
  expect(() => readTypedValue(typed)).toThrow(reason),
);
