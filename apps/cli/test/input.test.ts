import { Readable } from 'node:stream';
import { parseId } from '../src/input/ids.js';
import { readLines, readText } from '../src/input/lines.js';
import { parseValue } from '../src/input/values.js';
import { collect } from './support/scene.js';

async function lines(bytes: Buffer, size = bytes.length, longest = 100) {
  const chunks = [];
  for (let at = 0; at < bytes.length; at += size) chunks.push(bytes.subarray(at, at + size));
  return (await collect(readLines(Readable.from(chunks), 'in', longest))).map(({ text }) => text);
}

const ENCODINGS = {
  'UTF-8': (text: string) => Buffer.from(text),
  'UTF-16LE': (text: string) => Buffer.from(text, 'utf16le'),
  'UTF-16BE': (text: string) => Buffer.from(text, 'utf16le').swap16(),
};

test.each(Object.entries(ENCODINGS))(
  '%s is read with any mark, line ends and chunking',
  async (_, encode) => {
    const expected = ['café', '', '😀 \u010a \ufffd', 'end'];
    for (const mark of ['', '\ufeff']) {
      for (const end of ['\n', '\r\n', '\r']) {
        for (const text of [expected.join(end), expected.join(end) + end]) {
          for (const size of [1, 3, 100]) expect(await lines(encode(mark + text), size)).toEqual(expected);
        }
      }
    }
  },
);

test.each([
  ['a legacy code page', Buffer.from('ok\ncafé\n', 'latin1'), 2],
  ['UTF-32', Buffer.of(0xff, 0xfe, 0, 0, 0x61, 0, 0, 0), 1],
  ['UTF-16 that is cut short', Buffer.from('a\nbc', 'utf16le').subarray(0, 7), 2],
])('%s is refused at its line', async (_, bytes, line) => {
  await expect(lines(bytes)).rejects.toThrow(`in:${line}: This is not UTF-8 or UTF-16 text`);
});

test('lines and files have a limit', async () => {
  expect(await lines(Buffer.from('12345\n'), 2, 5)).toEqual(['12345']);
  await expect(lines(Buffer.from('1\n123456\n'), 2, 5)).rejects.toThrow(
    'in:2: A line can have at most 5 bytes',
  );
  const text = (most: number) => readText(Readable.from([Buffer.from('ab\ncd')]), 'in', most);
  expect(await text(5)).toBe('ab\ncd');
  await expect(text(4)).rejects.toThrow('at most 4 bytes');
});

test.each([
  ['hello', 'hello'],
  ['007', '007'],
  ['2024-01-02', '2024-01-02'],
  [' -1.5 ', -1.5],
  ['"1"', '1'],
  ['null', null],
  ['9007199254740991', 2 ** 53 - 1],
  [
    '{"id":"\\"12345678901234567890","x":0.12345678901234567}',
    { id: '"12345678901234567890', x: 0.12345678901234566 },
  ],
])('the value %s', (text, value) => {
  expect(parseValue(text, undefined, 'in')).toEqual(value);
  expect(parseValue(text, 'text', 'in')).toBe(text);
});

test.each([
  ['{"a":1', 'auto', /not JSON.*--as text/],
  [`'{"a":1}'`, 'auto', /not JSON/],
  ['hello', 'json', /not JSON/],
  ['{"id":9007199254740993}', 'auto', /9007199254740993 is too large/],
  ['1e999', 'json', /too large/],
])('the value %s is refused as %s', (text, form, message) => {
  expect(() => parseValue(text, form, 'in')).toThrow(message);
});

test('ids of each kind are read as they are printed', () => {
  expect(parseId('-7', 'int').value).toBe(-7);
  expect(parseId('a*', 'str').value).toBe('a*');
  expect(parseId('orders:7', 'msg').value).toEqual({ family: 'orders', tag: 7 });
  expect(parseId('"a:\\"b":"7"', 'msg').toString()).toBe('"a:\\"b":"7"');
  expect(() => parseId('0x10', 'int')).toThrow(/whole number/);
  expect(() => parseId('7', 'msg')).toThrow(/FAMILY:TAG/);
});
