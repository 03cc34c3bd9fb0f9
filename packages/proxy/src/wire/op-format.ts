import type { Codec } from '@chanmesh/link';
import { type ByteReader, type ByteWriter, malformed } from '@chanmesh/link/extension';
import { Addresses } from './addresses.js';
import { Batch, MAX_BATCH_COUNT, Pack } from './batch.js';
import { type Claims, readClaims, writeClaims } from './claims.js';
import { CODES, FIRST_OPTIONAL_CODE } from './codes.js';
import { FIELDS, type FieldTypes, type Op, type OpName } from './ops.js';

interface Layout {
  readonly name: OpName;
  readonly fields: readonly {
    readonly field: string;
    readonly type: keyof FieldTypes;
    readonly optional: boolean;
  }[];
}

const LAYOUTS: (Layout | undefined)[] = [];
for (const name of Object.keys(FIELDS) as OpName[]) {
  const fields = Object.entries<keyof FieldTypes>(FIELDS[name]).map(([field, type]) => ({
    field,
    type,
    optional: type.startsWith('extra') || type === 'claims',
  }));
  LAYOUTS[CODES[name]] = { name, fields };
}
const { ack: ACK, data: DATA, run: RUN } = CODES;

export const MAX_LIST_LENGTH = 4096;

/** Writes all of a message but its pack, which follows it on the wire. */
export function writeOp(writer: ByteWriter, op: Op): ByteWriter {
  // Spelt out, because going by the table would cost each round trip a microsecond.
  if (op.op === 'data')
    return writer
      .uint(DATA)
      .uint(op.ticket ?? 0)
      .uint(op.label)
      .uint(op.seq)
      .uint(op.batch.count);
  if (op.op === 'run') return writeRunBody(writeRunHead(writer, op), op);
  if (op.op === 'ack') {
    writer
      .uint(ACK)
      .uint(op.ticket ?? 0)
      .uint(op.received)
      .uint(op.paused ? 1 : 0);
    return writeUints(writeUints(writeUints(writer, op.open), op.parked), op.finished);
  }
  const code = CODES[op.op];
  writer.uint(code).uint(op.ticket ?? 0);
  const values = op as unknown as Record<string, unknown>;
  const layout = LAYOUTS[code]!.fields;
  const last = layout.findLastIndex(({ field, optional }) => !optional || !isEmpty(values[field]));
  for (let index = 0; index <= last; index++) {
    const { field, type } = layout[index]!;
    const value = values[field];
    if (type === 'uint' || type === 'extra') writer.uint((value as number | undefined) ?? 0);
    else if (type === 'claims') writeClaims(writer, value as Claims);
    else if (type === 'flag') writer.uint(value ? 1 : 0);
    else if (type === 'batch') writer.uint((value as Batch).count);
    else if (type === 'bytes') writer.bytes(value as Uint8Array);
    else if (type === 'text' || type === 'extraText') writer.text((value as string | undefined) ?? '');
    else {
      const items = (value ?? []) as readonly (number | string)[];
      writer.uint(items.length);
      for (const item of items) void (typeof item === 'number' ? writer.uint(item) : writer.text(item));
    }
  }
  return writer;
}

/** The part of a run that may differ from link to link. */
export function writeRunHead(
  writer: ByteWriter,
  { ticket = 0, urgent, path, claims, type }: Op<'run'>,
): ByteWriter {
  writer
    .uint(RUN)
    .uint(ticket)
    .uint(urgent ? 1 : 0)
    .uint(path.length);
  for (const router of path) writer.text(router);
  return writeClaims(writer, claims).text(type);
}

export function writeRunBody(writer: ByteWriter, { addresses: { bytes }, batch }: Op<'run'>): ByteWriter {
  return writer.uint(bytes.length).bytes(bytes).uint(batch.count);
}

/** The next message, if it is a run. Code that sees only runs is faster than code that sees messages of every shape. */
export function readIfRun(reader: ByteReader, codec: Codec): Op<'run'> | undefined {
  if (reader.remaining === 0 || reader.buffer[reader.position] !== RUN) return undefined;
  reader.position++;
  return readRun(reader, reader.uint(), codec);
}

/** Bytes after the known fields are ignored, so a message can gain fields, unless it ends in a batch. */
export function readOp(reader: ByteReader, codec: Codec): Op {
  const code = reader.uint();
  const ticket = reader.uint();
  if (code === DATA)
    return { op: 'data', ticket, label: reader.uint(), seq: reader.uint(), batch: readBatch(reader, codec) };
  if (code === RUN) return readRun(reader, ticket, codec);
  if (code === ACK) return readAck(reader, ticket);
  const layout = LAYOUTS[code];
  // An empty `done` does nothing, but its ticket is still returned.
  if (!layout && code >= FIRST_OPTIONAL_CODE) return { op: 'done', ticket, tickets: [], failed: [] };
  if (!layout) throw malformed(`there is no message with code ${code}`);

  const op: Record<string, unknown> = { op: layout.name, ticket };
  for (const { field, type, optional } of layout.fields) {
    if (optional && reader.remaining === 0) break;
    if (type === 'uint' || type === 'extra') op[field] = reader.uint();
    else if (type === 'claims') op[field] = readClaims(reader);
    else if (type === 'flag') op[field] = readUpTo(reader, 1, field) === 1;
    else if (type === 'bytes') op[field] = reader.bytes(reader.remaining);
    else if (type === 'text' || type === 'extraText') op[field] = reader.text();
    else if (type === 'batch') op[field] = readBatch(reader, codec);
    else {
      const items: (number | string)[] = [];
      const length = readUpTo(reader, Math.min(MAX_LIST_LENGTH, reader.remaining), field);
      while (items.length < length)
        items.push(type === 'uints' || type === 'extraUints' ? reader.uint() : reader.text());
      op[field] = items;
    }
  }
  return op as Op;
}

function isEmpty(value: unknown): boolean {
  return !value || (Array.isArray(value) && value.length === 0);
}

function readRun(reader: ByteReader, ticket: number, codec: Codec): Op<'run'> {
  const urgent = readUpTo(reader, 1, 'urgent') === 1;
  const path = new Array<string>(readUpTo(reader, MAX_LIST_LENGTH, 'path'));
  for (let index = 0; index < path.length; index++) path[index] = reader.recurringText();
  const claims = readClaims(reader);
  const type = reader.text();
  const bytes = reader.bytes(reader.uint());
  const batch = readBatch(reader, codec);
  if (batch.count === 0) throw malformed('a run has no messages');
  const addresses = Addresses.read(bytes, batch.count);
  return { op: 'run', ticket, urgent, path, claims, type, addresses, batch };
}

function readAck(reader: ByteReader, ticket: number): Op<'ack'> {
  return {
    op: 'ack',
    ticket,
    received: reader.uint(),
    paused: readUpTo(reader, 1, 'paused') === 1,
    open: readUints(reader, 'open'),
    parked: readUints(reader, 'parked'),
    finished: readUints(reader, 'finished'),
  };
}

function writeUints(writer: ByteWriter, items: readonly number[]): ByteWriter {
  writer.uint(items.length);
  for (const item of items) writer.uint(item);
  return writer;
}

function readUints(reader: ByteReader, field: string): number[] {
  const items: number[] = [];
  const length = readUpTo(reader, Math.min(MAX_LIST_LENGTH, reader.remaining), field);
  while (items.length < length) items.push(reader.uint());
  return items;
}

function readBatch(reader: ByteReader, codec: Codec): Batch {
  const count = readUpTo(reader, Math.min(MAX_BATCH_COUNT, reader.remaining - 1), 'batch');
  return new Batch(count, [new Pack(codec, reader.bytes(reader.remaining))]);
}

function readUpTo(reader: ByteReader, most: number, field: string): number {
  const value = reader.uint();
  if (value > most) throw malformed(`${value} is too large a number for the field ${field}`);
  return value;
}
