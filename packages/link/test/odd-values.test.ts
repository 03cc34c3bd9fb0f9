import { dial, listen } from '@chanmesh/node';
import { connect } from '@chanmesh/proxy';
import { Logger, LogSink } from '@chanmesh/router';
import { channel, serve } from '@chanmesh/rpc';
import fc from 'fast-check';
import { Readable } from 'node:stream';
import { inspect } from 'node:util';
import { runInNewContext } from 'node:vm';
import { Subject } from 'rxjs';
import { newRouter } from '../../../tools/test-support/routers.js';
import { Packer, unpack } from '../src/codec/pack.js';
import { cbor, ChunkReader, type Codec, json } from '../src/index.js';

const limits = { messageSize: 2 ** 22, nesting: 64 };
const REFUSED = Symbol('refused');
const show = (value: unknown) => inspect(value, { depth: null, breakLength: Infinity });
/** Evaluated natively, so that private fields stay private whatever compiles this file. */
// eslint-disable-next-line @typescript-eslint/no-implied-eval
const evaluate = (source: string): unknown => new Function('Buffer', `return (${source})`)(Buffer);

/** What is sent, and what must arrive with cbor and with json. */
interface Case {
  sent: unknown;
  cbor: unknown;
  json: unknown;
}

const both = (sent: unknown, arrives: unknown): Case => ({ sent, cbor: arrives, json: arrives });
const refused = (sent: unknown) => both(sent, REFUSED);

const SOURCES: [source: string, cbor: unknown, json?: unknown][] = [
  ...[
    'new Map([[1, 2]]).keys()',
    '[1].values()',
    'Object.assign([1].values(), { a: 1 })',
    '"ab"[Symbol.iterator]()',
    '"ab".matchAll(/a/g)',
    '(function* () {})()',
    '(async function* () {})()',
    '{ *[Symbol.iterator]() {} }',
    '{ async *[Symbol.asyncIterator]() {} }',
    'new (class { at = 0; next() {} [Symbol.iterator]() {} })()',
    'new (class { *[Symbol.iterator]() {} })()',
    'new (class { a = 1; then() {} })()',
    'Promise.resolve()',
    'new WeakMap()',
    'new WeakSet()',
    'new WeakRef({})',
    '() => 1',
    'class {}',
    'Symbol()',
    'Math',
    '/a/',
    'new Intl.Collator()',
    'new SharedArrayBuffer(1)',
    'Object(1)',
    'Object("a")',
    'Object(false)',
    'Object(1n)',
    'Object(Symbol())',
    '{ [Symbol.toStringTag]: "Thing" }',
    'new (class { a = 1; [Symbol.toStringTag] = "Thing" })()',
    'new (class { [Symbol.toStringTag] = "ArrayBuffer" })()',
    'new (class { [Symbol.toStringTag] = "Uint8Array" })()',
    'new (class extends Map { [Symbol.toStringTag] = "Object" })([[1, 2]])',
    'new (class { #a = 1 })()',
    'new (class extends class { #a = 1 } {})()',
    'new (class { get a() { return 1 } })()',
    'new (class { [Symbol()] = 1 })()',
    '((state) => new (class { constructor() { state.set(this, 1) } })())(new WeakMap())',
    'Object.create({ a: 1 })',
    'Object.create(Uint8Array.prototype)',
    '{ toJSON() { throw new Error("no") } }',
    '{ toJSON: () => [1].values() }',
  ].map((source): [string, unknown] => [source, REFUSED]),
  ['{}', {}],
  ['Object.create(null)', {}],
  ['new (class Ping { describe() {} })()', {}],
  ['{ a: 1, [Symbol.toStringTag]: "Thing" }', { a: 1 }],
  ['{ a: 1, *[Symbol.iterator]() {} }', { a: 1 }],
  ['{ toJSON: 1, then: 2, constructor: 3 }', { toJSON: 1, then: 2, constructor: 3 }],
  ['{ 999: 1, "9a": 2 }', { 999: 1, '9a': 2 }],
  ['new Proxy({ a: 1 }, {})', { a: 1 }],
  ['new (class { a = 1; #b = 2 })()', { a: 1 }],
  ['new (class { items = [1]; *[Symbol.iterator]() {} })()', { items: [1] }],
  ['new (class { a = 1; hash = 2; toJSON() { return { a: this.a } } })()', { a: 1 }],
  ['new (class { #a = 1; toJSON() { return [this.#a] } })()', [1]],
  ['new (class { a = 1; toJSON() { return this } })()', { a: 1 }],
  ['Object.defineProperty({ hash: 2 }, "toJSON", { value: () => "hidden" })', 'hidden'],
  ['{ toJSON: () => new Date(0) }', new Date(0), '1970-01-01T00:00:00.000Z'],
  ['(class extends Array {}).of(1)', [1]],
  ['(class extends Array { toJSON() { return this.length } }).of(7)', 1],
  ['new (class extends Map {})([[1, 2]])', new Map([[1, 2]]), REFUSED],
  ['new (class extends Map { toJSON() { return this.size } })([[1, 2]])', 1],
  ['new (class extends Set {})([1])', new Set([1]), REFUSED],
  ['new (class extends Date {})(0)', new Date(0), '1970-01-01T00:00:00.000Z'],
  [
    'new (class extends Uint8Array { get [Symbol.toStringTag]() { return "Key" } })(1)',
    new Uint8Array(1),
    REFUSED,
  ],
  ['Buffer.from([1])', Uint8Array.of(1), REFUSED],
];

const cases: Case[] = SOURCES.flatMap(([source, withCbor, withJson = withCbor]) =>
  [evaluate(source), runInNewContext(`(${source})`, { Buffer })].map((sent) => ({
    sent,
    cbor: withCbor,
    json: withJson,
  })),
);

/** Plain neighbours, and those that make the short cut for plain values give up. */
const neighbours = [
  both(1, 1),
  both('x'.repeat(30_000), 'x'.repeat(30_000)),
  { sent: new Date(0), cbor: new Date(0), json: '1970-01-01T00:00:00.000Z' },
];

function container(parts: Case[], build: (items: unknown[]) => unknown): Case {
  const arrives = (name: 'cbor' | 'json') =>
    parts.some((part) => part[name] === REFUSED) ? REFUSED : build(parts.map((part) => part[name]));
  return { sent: build(parts.map(({ sent }) => sent)), cbor: arrives('cbor'), json: arrives('json') };
}

/** By the codec alone, first in a pack, and after others, where an object becomes a row. */
function outcomes(codec: Codec, value: unknown): unknown[] {
  const packed = (...values: unknown[]) => {
    const packer = new Packer(codec);
    for (const each of values) packer.add(each, limits);
    return unpack(codec, packer.take(), values.length, limits).at(-1);
  };
  const ways = [
    () => codec.decode(codec.encode(value)),
    () => packed(value),
    () => packed(0, value),
    () => packed(0, {}, value),
    () => packed(0, { a: 1 }, value),
  ];
  return ways.map((way) => {
    try {
      return way();
    } catch (error) {
      return (error as { code: string }).code === 'ERR_ENCODE' ? REFUSED : error;
    }
  });
}

function check(item: Case) {
  const label = inspect(item.sent, { depth: 1, maxStringLength: 20, showHidden: true });
  for (const codec of [cbor, json]) {
    const expected = show(item[codec.name as 'cbor' | 'json']);
    expect([label, codec.name, ...outcomes(codec, item.sent).map(show)]).toEqual([
      label,
      codec.name,
      ...Array(5).fill(expected),
    ]);
  }
}

async function handles(): Promise<object[]> {
  const [router, other, far] = [newRouter(), newRouter(), newRouter()];
  const listener = await listen(far, 'tcp://127.0.0.1:0');
  const receiver = router.attachReceiver('/a');
  return [
    router,
    router.attachSender('/a'),
    receiver,
    receiver.messages(),
    receiver.bindings,
    router.subscribe('/b', () => undefined),
    new LogSink(router, { write: () => undefined }),
    serve(router, '/c', () => 1),
    ...channel(),
    ...[await connect(router, other)].flat(),
    listener,
    await dial(router, listener.url),
    new ChunkReader(Readable.from([])),
    new Subject(),
  ];
}

test('each odd value, alone, arrives as the rule says or is refused', () => cases.forEach(check));

test('and so it does beside others, at any depth, whichever writer takes it', async () => {
  const all = [...cases, ...(await handles()).map(refused), refused(new Logger(newRouter(), 'log'))];
  const carried = all.filter((item) => item.cbor !== REFUSED);
  const { tree } = fc.letrec<{ tree: Case; parts: Case[] }>((tie) => ({
    parts: fc.array(tie('tree'), { minLength: 1, maxLength: 3 }),
    tree: fc.oneof(
      { maxDepth: 2 },
      fc.oneof(
        ...[all, carried, carried, neighbours].map((list) => fc.nat(list.length - 1).map((at) => list[at]!)),
      ),
      tie('parts').map((parts) => container(parts, (items) => items)),
      tie('parts').map((parts) =>
        container(parts, (items) => Object.fromEntries(items.map((item, at) => ['abc'[at], item]))),
      ),
    ),
  }));
  fc.assert(fc.property(tree, check), { seed: 14, numRuns: 1000, endOnFailure: true });
});

test.each([cbor, json])('$name names the field that holds a handle, and points to calls', async (codec) => {
  for (const reply of await handles()) {
    expect(() => new Packer(codec).add({ reply }, limits)).toThrow(
      /value\.reply is .*in a call.*channel\(\)/,
    );
  }
});

test.each([cbor, json])(
  "$name carries a subclass of Error, and only what the error's toJSON shows",
  (codec) => {
    class Refusal extends Error {
      status = 403;
      hash = 'secret';
      override name = 'Refusal';
      toJSON() {
        return { status: this.status, stack: this.stack };
      }
    }
    for (const got of outcomes(codec, new Refusal('no')) as Error[]) {
      expect([got.name, got.message, got instanceof Error]).toEqual(['Refusal', 'no', codec === cbor]);
      expect(Object.keys(got).filter((key) => key !== 'name' && key !== 'message')).toEqual(['status']);
    }
  },
);
