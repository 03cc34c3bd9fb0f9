// The samples are what released routers send, one file for each version of the protocol. A test that fails here means
// that they could no longer link to this one. WRITE_SAMPLES=1 writes the latest file, until that version is released.
import { cbor, type Connection, type ConnectionEvents, json } from '@chanmesh/link';
import { ByteReader, ByteWriter, Packer, unpack } from '@chanmesh/link/extension';
import { connectRemote } from '@chanmesh/proxy';
import { Router } from '@chanmesh/router';
import { systemClock } from '@chanmesh/router/base';
import { portOf } from '@chanmesh/router/extension';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { neighboursOf } from '../../src/mesh.js';
import { Addresses } from '../../src/wire/addresses.js';
import { Batch } from '../../src/wire/batch.js';
import { readOp, writeOp } from '../../src/wire/op-format.js';
import { FIELDS, type Op } from '../../src/wire/ops.js';

type Side = 'sender' | 'receiver';
type Transcript = { from: Side; hex: string }[];
interface Samples {
  messages: { fields: Record<string, unknown>; hex: string }[];
  packs?: Record<'cbor' | 'json', string>;
  conversation: Transcript;
}

const FILES = ['samples.json', 'samples-2.json', 'samples-3.json'].map((name) => join(__dirname, name));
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
  const given = fields.addresses as Pick<Addresses, 'names' | 'numbering'> | undefined;
  const addresses = given && Addresses.of(given.names, given.numbering);
  const writer = writeOp(new ByteWriter(), {
    ...fields,
    records: fields.records && bytesOf(fields.records as string),
    addresses,
    batch: pack && new Batch(pack.count, []),
  } as Op);
  return hexOf(writer.buffer.subarray(0, writer.length)) + (pack?.hex ?? '');
}

function decode(hex: string) {
  const op = readOp(new ByteReader(bytesOf(hex)), cbor);
  if (op.op === 'held') return { ...op, records: hexOf(op.records) };
  if (!('batch' in op)) return op;
  const batch = { count: op.batch.count, hex: hexOf(op.batch.packs[0]!.bytes) };
  if (op.op !== 'run') return { ...op, batch };
  const { names, numbering } = op.addresses;
  return { ...op, batch, addresses: { names, numbering } };
}

/** A router whose chance is fixed and whose timers never fire, on a connection that the test drives. */
function start(side: Side, version: number) {
  const router = new Router({ name: side });
  let seed = side.length;
  const random = () => (seed = (seed * 48_271) % 2_147_483_647) / 2_147_483_647;
  portOf(router).clock = { ...systemClock, now: () => 0, after: () => () => undefined, random };
  // Only its hello would differ from that of an older router.
  Object.assign(neighboursOf(router).greeting, { mesh: version > 1 ? version : undefined });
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
    if (version > 1) {
      for (const sport of ['golf', 'polo']) router.publish(`/scores/${sport}`, { set: 0 });
      await router.settled();
    }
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
  const ends = { sender: start('sender', FILES.length), receiver: start('receiver', FILES.length) };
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
    extra: 5,
    extraText: '/é',
    extraUints: [2, 400],
    extraTexts: ['c', '/d'],
    bytes: '0101',
    claims: { name: 'n', identity: 'ann' },
    text: '"/é"',
    uints: [1, 300],
    texts: ['a', 'b'],
    addresses: {
      names: ['/é/1', '/é/2'],
      numbering: {
        numbers: [5, 300],
        tags: [0, 77],
        origins: [{ router: 'c', identity: 'ann' }, { router: 'd' }],
      },
    },
    batch: { count: 2, hex: '04010402' },
  };
  const old = FILES.slice(0, -1).map(read);
  const messages = unsampled(old).map(([op, layout]) => {
    const entries = Object.entries(layout).map(([field, type], n) => [
      field,
      type === 'uint' ? 3 * 9 ** n : examples[type],
    ]);
    const fields = { op, ticket: 7, ...Object.fromEntries(entries) };
    return { fields, hex: encode(fields) };
  });
  writeFileSync(FILES.at(-1)!, JSON.stringify({ messages, conversation: await record() }, null, 2));
}

const read = (file: string): Samples => JSON.parse(readFileSync(file, 'utf8'));

/** The messages of which no sample has every field. */
function unsampled(files: Samples[]) {
  const samples = files.flatMap(({ messages }) => messages);
  return Object.entries(FIELDS).filter(
    ([op, layout]) =>
      !samples.some(
        ({ fields }) => fields.op === op && Object.keys(layout).every((field) => field in fields),
      ),
  );
}

let versions: Samples[];
beforeAll(async () => {
  if (process.env.WRITE_SAMPLES) await writeSamples();
  versions = FILES.map(read);
});

test('every message is written and read as in its sample', () => {
  const messages = versions.flatMap((samples) => samples.messages);
  expect(unsampled(versions)).toEqual([]);
  for (const { fields, hex } of messages) expect([encode(fields), decode(hex)]).toEqual([hex, fields]);
});

test.each(['cbor', 'json'] as const)('values in %s are written and read as in their sample', (name) => {
  const pack = versions[0]!.packs![name];
  expect(unpack(CODECS[name], bytesOf(pack), VALUES[name].length, LIMITS)).toEqual(VALUES[name]);
  expect(hexOf(packOf(name))).toBe(pack);
});

/** A turn's part of the handshake, and the packets after that. */
function parse(hex: string) {
  const bytes = Buffer.from(hex, 'hex');
  let at = bytes.toString('latin1').startsWith('chanmesh') ? 12 : 0;
  while (bytes[at] === 0) at += 2 + bytes.readUInt16BE(at);
  const handshake = hexOf(bytes.subarray(0, at));
  const packets = [];
  while (at < bytes.length) packets.push(bytes.subarray(at, (at += 8 + bytes.readUIntBE(at + 1, 3))));
  return { handshake, packets };
}

/** What one end has said. A sender may put its messages in as few packets as it likes, and the peer counts those. */
class Speech {
  /** How many bytes of messages lie before the end of each DATA packet. */
  private readonly ends = [0];

  /** Gives the turn with its DATA packets joined. */
  add(hex: string) {
    const joined: { type: number; count: number; hex: string }[] = [];
    const { handshake, packets } = parse(hex);
    for (const packet of packets) {
      const [type, count, last] = [packet[0]!, packet.readUInt32BE(4), joined.at(-1)];
      if (type === 1) this.ends.push(this.ends.at(-1)! + packet.length - 8);
      if (type === 1 && last?.type === 1 && last.count === count) last.hex += hexOf(packet.subarray(8));
      else joined.push({ type, count, hex: hexOf(packet.subarray(8)) });
    }
    return { handshake, joined };
  }

  /** An answer to the `other`, as it would be to this. */
  recount(hex: string, other: Speech) {
    const { handshake, packets } = parse(hex);
    for (const packet of packets)
      packet.writeUInt32BE(this.ends.indexOf(other.ends[packet.readUInt32BE(4)]!), 4);
    return handshake + hexOf(Buffer.concat(packets));
  }
}

const PUBLISHED = [
  ['/scores/golf', { set: 0 }],
  ['/scores/polo', { set: 0 }],
];
const SENT = [['/scores/tennis', { set: 1 }], ['/scores/tennis', { set: 2 }], 'end'];

test.each<[Side, number, unknown[]]>([
  ['sender', 1, ['delivered']],
  ['receiver', 1, SENT],
  ['sender', 2, ['delivered']],
  ['receiver', 2, [...PUBLISHED, ...SENT]],
  ['sender', 3, ['delivered']],
  ['receiver', 3, [...PUBLISHED, ...SENT]],
])(
  'as the %s, it holds the conversation recorded with version %i, byte for byte but for where packets end',
  async (side, version, outcome) => {
    const end = start(side, version);
    const [ours, recorded] = [new Speech(), new Speech()];
    for (const { from, hex } of versions[version - 1]!.conversation) {
      if (from === side) expect(ours.add(await end.says())).toEqual(recorded.add(hex));
      else end.hears(ours.recount(hex, recorded));
    }
    await end.says();
    expect(end.got).toEqual(outcome);
  },
);
