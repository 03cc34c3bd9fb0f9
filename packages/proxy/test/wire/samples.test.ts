// samples.json is what released routers send. A test that fails here means that they could no longer link to this
// one. Add samples for new messages with WRITE_SAMPLES=1; an old sample may change only if it still would be read.
import { cbor, type Connection, type ConnectionEvents, json } from '@chanmesh/link';
import { ByteReader, ByteWriter, Packer, unpack } from '@chanmesh/link/extension';
import { connectRemote } from '@chanmesh/proxy';
import { Router } from '@chanmesh/router';
import { systemClock } from '@chanmesh/router/base';
import { portOf } from '@chanmesh/router/extension';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Batch } from '../../src/wire/batch.js';
import { readOp, writeOp } from '../../src/wire/op-format.js';
import { FIELDS, type Op } from '../../src/wire/ops.js';

type Side = 'sender' | 'receiver';
type Transcript = { from: Side; hex: string }[];
interface Samples {
  messages: { fields: Record<string, unknown>; hex: string }[];
  packs: Record<'cbor' | 'json', string>;
  conversation: Transcript;
}

const FILE = join(__dirname, 'samples.json');
const LIMITS = { messageSize: 1000, nesting: 10 };
const hexOf = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex');
const bytesOf = (hex: string) => Uint8Array.from(Buffer.from(hex, 'hex'));

const PLAIN = [{ a: 1, b: 'é' }, { a: -2.5, b: null }, [true, [false]], 'text', 2 ** 40, undefined];
const VALUES = {
  json: PLAIN,
  cbor: [
    ...PLAIN,
    2n ** 70n,
    new Date(1e12),
    new Map([[1, 2]]),
    new Set([3]),
    Uint8Array.of(4),
    new RangeError('r'),
  ],
};
const CODECS = { cbor, json };

function packOf(name: 'cbor' | 'json') {
  const packer = new Packer(CODECS[name]);
  for (const value of VALUES[name])
    packer.add(value instanceof Error ? Object.assign(value, { stack: '' }) : value, LIMITS);
  return packer.take();
}

function encode(fields: Record<string, unknown>) {
  const pack = fields.batch as { count: number; hex: string } | undefined;
  const writer = writeOp(new ByteWriter(), { ...fields, batch: pack && new Batch(pack.count, []) } as Op);
  return hexOf(writer.buffer.subarray(0, writer.length)) + (pack?.hex ?? '');
}

function decode(hex: string) {
  const op = readOp(new ByteReader(bytesOf(hex)), cbor);
  return 'batch' in op
    ? { ...op, batch: { count: op.batch.count, hex: hexOf(op.batch.packs[0]!.bytes) } }
    : op;
}

/** A router whose chance is fixed and whose timers never fire, on a connection that the test drives. */
function start(side: Side) {
  const router = new Router({ name: side });
  let seed = side.length;
  const random = () => (seed = (seed * 48_271) % 2_147_483_647) / 2_147_483_647;
  portOf(router).clock = { ...systemClock, now: () => 0, after: () => () => undefined, random };
  const written: Uint8Array[] = [];
  let events: ConnectionEvents;
  const connection: Connection = {
    open: (given) => (events = given),
    write: (chunk) => written.push(chunk) > 0,
    end: () => undefined,
    destroy: () => undefined,
  };
  const got: unknown[] = [];
  const act = async () => {
    if (side === 'receiver') {
      const rx = router.attachReceiver('/scores/*');
      await connectRemote(router, connection);
      for await (const { id, value } of rx.messages()) got.push([id.value, value]);
      return got.push('end');
    }
    const proxy = await connectRemote(router, connection);
    const tx = router.attachSender('/scores/tennis');
    await tx.sendAll([{ set: 1 }, { set: 2 }]);
    await tx.close();
    got.push('delivered');
    void proxy.close();
  };
  void act();
  const says = async () => {
    await new Promise(setImmediate);
    return hexOf(Buffer.concat(written.splice(0)));
  };
  return { got, says, hears: (hex: string) => events.data(bytesOf(hex)) };
}

async function record() {
  const ends = { sender: start('sender'), receiver: start('receiver') };
  const transcript: Transcript = [];
  for (let turn = 0, silent = 0; silent < 2; turn++) {
    const [from, to] = turn % 2 ? (['receiver', 'sender'] as const) : (['sender', 'receiver'] as const);
    const hex = await ends[from].says();
    silent = hex ? 0 : silent + 1;
    if (!hex) continue;
    transcript.push({ from, hex });
    ends[to].hears(hex);
  }
  return transcript;
}

async function writeSamples() {
  const examples = {
    flag: true,
    text: '"/é"',
    uints: [1, 300],
    texts: ['a', 'b'],
    batch: { count: 1, hex: '0401' },
  };
  const messages = Object.entries(FIELDS).map(([op, layout]) => {
    const entries = Object.entries(layout).map(([field, type], n) => [
      field,
      type === 'uint' ? 3 * 9 ** n : examples[type],
    ]);
    const fields = { op, ticket: 7, ...Object.fromEntries(entries) };
    return { fields, hex: encode(fields) };
  });
  const packs = { cbor: hexOf(packOf('cbor')), json: hexOf(packOf('json')) };
  writeFileSync(FILE, JSON.stringify({ messages, packs, conversation: await record() }, null, 2));
}

let samples: Samples;
beforeAll(async () => {
  if (process.env.WRITE_SAMPLES) await writeSamples();
  samples = JSON.parse(readFileSync(FILE, 'utf8'));
});

test('every message is written and read as in its sample', () => {
  expect(samples.messages.map(({ fields }) => fields.op)).toEqual(Object.keys(FIELDS));
  for (const { fields, hex } of samples.messages)
    expect([encode(fields), decode(hex)]).toEqual([hex, fields]);
});

test.each(['cbor', 'json'] as const)('values in %s are written and read as in their sample', (name) => {
  expect(unpack(CODECS[name], bytesOf(samples.packs[name]), VALUES[name].length, LIMITS)).toEqual(
    VALUES[name],
  );
  expect(hexOf(packOf(name))).toBe(samples.packs[name]);
});

test.each<[Side, unknown[]]>([
  ['sender', ['delivered']],
  ['receiver', [['/scores/tennis', { set: 1 }], ['/scores/tennis', { set: 2 }], 'end']],
])('as the %s, it holds the recorded conversation byte for byte', async (side, outcome) => {
  const end = start(side);
  for (const { from, hex } of samples.conversation) {
    if (from === side) expect(await end.says()).toBe(hex);
    else end.hears(hex);
  }
  await end.says();
  expect(end.got).toEqual(outcome);
});
