import { intId, msgId, strId } from '../../src/ids/builtin.js';
import { createIndex, defineIdKind, idFromWire, idToWire, MAX_ID_LENGTH, toId } from '../../src/ids/kind.js';
import { pathId } from '../../src/ids/path.js';

const coded = (code: string, text = '') =>
  expect.objectContaining({ code, message: expect.stringContaining(text) });
const jsonId = defineIdKind({ name: 'json', parse: (value) => value });
const nested = (depth: number): unknown => (depth === 0 ? 1 : [nested(depth - 1)]);

describe('built-in kinds', () => {
  test('ids are frozen and carry their value and options', () => {
    const id = intId(7, { scope: 'local', type: 'Score' });
    expect(id).toMatchObject({ kind: 'int', value: 7, scope: 'local', type: 'Score', member: 'local' });
    expect([String(id), Object.isFrozen(id), intId.kind]).toEqual(['7', true, 'int']);
    expect(intId(-0).value).toBe(0);
    expect(strId('/a/*')).toMatchObject({ value: '/a/*', isPattern: false, scope: 'global' });
  });

  test('msgId takes two parts or one value', () => {
    expect(msgId(1, 'a', { type: 'T' })).toEqual(msgId({ family: 1, tag: 'a' }, { type: 'T' }));
    expect(msgId(1, 'a', { type: 'T' })).toMatchObject({ value: { family: 1, tag: 'a' }, type: 'T' });
    expect(new Set([msgId(1, 2), msgId('1', 2), msgId('a:b', 'c'), msgId('a', 'b:c')].map(String)).size).toBe(
      4,
    );
  });

  test.each([
    ...[1.5, NaN, 2 ** 53, '1', 1n].map((value) => [intId, value]),
    ...['', 1, null, Symbol('s')].map((value) => [strId, value]),
    ...[null, 1, { family: 1 }, { family: 0.5, tag: 1 }].map((value) => [msgId, value]),
  ] as [never, unknown][])('bad value %# is refused', (kind, value) => {
    expect(() => toId(kind, value)).toThrow(coded('ERR_INVALID_ID'));
  });

  test('every kind has the same limit on its text', () => {
    const makers = [
      (length: number) => strId('\0'.repeat(length)),
      (length: number) => pathId('/'.padEnd(length, 'x')),
      (length: number) => msgId(1, 'x'.repeat(length - 4)),
      (length: number) => jsonId('x'.repeat(length - 2)),
    ];
    for (const make of makers) {
      expect(String(make(MAX_ID_LENGTH))).toHaveLength(MAX_ID_LENGTH);
      expect(() => make(MAX_ID_LENGTH + 1)).toThrow(coded('ERR_INVALID_ID', '4096'));
    }
  });

  test('errors quote a bad id briefly and printably', () => {
    expect(() => pathId(`\x9b\n${'x'.repeat(3000)}`)).toThrow(/^[ -~]{20,200}$/);
  });
});

describe('options', () => {
  test.each([
    null,
    'local',
    { scope: 'near' },
    { scpoe: 'local' },
    { type: '' },
    { type: 1 },
    { schema: {} },
  ])('%j is refused', (options) =>
    expect(() => intId(1, options as never)).toThrow(coded('ERR_INVALID_ARGUMENT')),
  );

  test('a type name has at most 256 characters', () => {
    expect(intId(1, { type: 'x'.repeat(256) }).type).toHaveLength(256);
    expect(() => intId(1, { type: 'x'.repeat(257) })).toThrow(coded('ERR_INVALID_ARGUMENT', '256'));
  });

  test('a schema is kept', () => {
    const schema = { '~standard': { version: 1, vendor: 'test', validate: () => ({ value: 1 }) } } as const;
    expect(intId(1, { schema }).schema).toBe(schema);
  });
});

describe('toId', () => {
  test('passes an id through and wraps a bare value', () => {
    const id = pathId('/a');
    expect(toId(pathId, id)).toBe(id);
    expect(toId(pathId, '/a')).toEqual(id);
  });

  test('refuses another kind, and what is no kind', () => {
    expect(() => toId(pathId, strId('/a'))).toThrow(coded('ERR_ID_KIND', 'str'));
    for (const kind of [undefined, 'path', pathId('/a'), () => 1]) {
      expect(() => toId(kind as never, '/a')).toThrow(coded('ERR_INVALID_ARGUMENT', 'not a kind of id'));
    }
  });
});

describe('the wire form', () => {
  test.each([
    [intId, -5],
    [strId, '\0'.repeat(MAX_ID_LENGTH)],
    [pathId, '/a/\\*/{b,c}'],
    [msgId, { family: 'f', tag: 2 }],
    [jsonId, { a: [1, null] }],
  ] as [never, unknown][])('round trip %#', (kind, value) => {
    const id = idFromWire(kind, idToWire(toId(kind, value)), { type: 'T' }, 'remote');
    expect(id).toMatchObject({ value, type: 'T', member: 'remote' });
  });

  test.each(['', '{', '1e999', '['.repeat(9000) + ']'.repeat(9000), `${' '.repeat(30_000)}1`, 7])(
    'bad text %# is refused',
    (text) => expect(() => idFromWire(jsonId, text as string, {}, 'remote')).toThrow(coded('ERR_INVALID_ID')),
  );

  test('bad options are refused', () => {
    expect(() => idFromWire(intId, '1', { type: 5 as never }, 'remote')).toThrow(
      coded('ERR_INVALID_ID', 'type'),
    );
  });

  test('__proto__ stays an own key', () => {
    const { value } = idFromWire(jsonId, '{"__proto__":{"a":1}}', {}, 'remote');
    expect(Object.keys(value as object)).toEqual(['__proto__']);
    expect(value).not.toHaveProperty('a');
  });
});

describe('defineIdKind', () => {
  test('values are deeply frozen copies with one text', () => {
    const given = { b: [1], a: -0 };
    const id = jsonId(given);
    given.b.push(2);
    expect(String(id)).toBe('{"a":0,"b":[1]}');
    expect(Object.isFrozen((id.value as typeof given).b)).toBe(true);
  });

  test('values must be JSON data, at most 32 deep', () => {
    expect(jsonId(nested(32)).value).toEqual(nested(32));
    for (const value of [nested(33), undefined, [undefined], NaN, new Date(), new Map(), 1n]) {
      expect(() => jsonId(value)).toThrow(coded('ERR_INVALID_ID'));
    }
  });

  test('a short format cannot hide a value too large to travel', () => {
    const kind = defineIdKind({ name: 'short', parse: String, format: () => 'x' });
    expect(() => kind('x'.repeat(30_000))).toThrow(coded('ERR_INVALID_ID', 'limit'));
  });

  test('what parse throws becomes the cause', () => {
    const cause = new Error('odd numbers only');
    const parse = () => {
      throw cause;
    };
    expect(() => toId(defineIdKind({ name: 'odd', parse }), 2)).toThrow(
      expect.objectContaining({
        code: 'ERR_INVALID_ID',
        message: 'Invalid odd id 2: odd numbers only.',
        cause,
      }),
    );
  });

  test.each([
    undefined,
    ...['sys', 'int', 'str', 'msg', 'path', '', 'a\nb'].map((name) => ({ name, parse: String })),
    { name: 'a' },
    { name: 'a', parse: String, format: 'json' },
    { name: 'a', parse: String, isPattern: Boolean },
  ])('bad definition %# is refused', (definition) => {
    expect(() => defineIdKind(definition as never)).toThrow(coded('ERR_INVALID_ARGUMENT'));
  });

  test('its own matching is used, and a throw is no match', () => {
    const multipleId = defineIdKind({
      name: 'multiple',
      parse: Number,
      isPattern: (value) => value < 0,
      matches(pattern, concrete) {
        if (concrete === 12) throw new Error('unlucky');
        return concrete % pattern === 0;
      },
    });
    const index = createIndex(multipleId);
    for (const value of [-2, -3, 4, 6, 12]) index.add(multipleId(value), value);
    expect(new Set(index.matching(multipleId(6)))).toEqual(new Set([6, -2, -3]));
    expect(index.matching(multipleId(12))).toEqual([12]);
    index.delete(multipleId(4), 4);
    expect(index.matchedBy(multipleId(-2))).toEqual([6]);
  });
});
