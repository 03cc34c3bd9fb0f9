import { ChanmeshError, Unreadable, withHeaders } from '@chanmesh/router/base';
import { ByteReader } from '../bytes.js';
import { Scan } from './cbor-scan.js';
import { cbor, decodeCbor } from './cbor.js';
import type { Codec } from './codec.js';
import { objectOf } from './fields.js';
import { Footprint, HeapBudget } from './footprint.js';
import { decodeJson, json } from './json.js';
import { ItemBudget, coded, MAX_NESTING, type PayloadLimits, tooLarge, undecodable } from './limits.js';
import { readHeaders } from './pack-headers.js';
import { HOLE, ItemCursor, MAX_SHAPE_KEYS, ROW, SHAPE, VALUE } from './pack-items.js';
import { PlainReader } from './plain-reader.js';

/** Past this many bad messages the rest of a pack is not tried: each error costs far more than its bytes. */
const MAX_FAILURES = 1024;

/** Decodes exactly `count` messages. Never throws: a bad one is an `Unreadable`, and the others still decode. */
export function unpack(codec: Codec, pack: Uint8Array, count: number, limits: PayloadLimits): unknown[] {
  const values = new Array<unknown>(count);
  const cursor = new ItemCursor(pack);
  const decoder = new ItemDecoder(codec, pack, limits.nesting);
  let hole: Unreadable | undefined;
  let oversized: Unreadable | undefined;
  let failures = 0;
  let done = 0;
  while (done < count && failures < MAX_FAILURES && cursor.next()) {
    if (cursor.kind === SHAPE) decoder.shape(cursor.start, cursor.end);
    else if (cursor.kind === HOLE && !cursor.headed) values[done++] = hole ??= new Unreadable(notCarried());
    else if (cursor.messageSize > limits.messageSize) {
      values[done++] = oversized ??= new Unreadable(tooLarge(limits.messageSize));
    } else {
      try {
        const { kind, start, end } = cursor;
        if (kind === ROW) values[done] = decoder.row(start, end);
        else values[done] = kind === VALUE ? decoder.value(start, end) : decoder.headed(start, end);
      } catch (thrown) {
        values[done] = new Unreadable(coded(thrown, undecodable));
        failures++;
      }
      done++;
    }
  }
  if (done < count) {
    const why = failures < MAX_FAILURES ? 'its pack is malformed' : 'too many before it were malformed';
    values.fill(new Unreadable(undecodable(why)), done);
  }
  return values;
}

/** What a pack of CBOR would take of the heap once it is decoded. What cannot be decoded takes nothing. */
export function footprintOfPack(pack: Uint8Array, nesting: number): number {
  let footprint = 0;
  for (const cursor = new ItemCursor(pack); cursor.next();) {
    try {
      footprint += new Scan(pack.subarray(cursor.start, cursor.end), nesting).footprint(false);
    } catch {
      continue;
    }
  }
  return footprint;
}

class ItemDecoder {
  private readonly codec: Codec;
  private readonly pack: Uint8Array;
  private readonly nesting: number;
  private readonly budget: ItemBudget;
  private readonly heap: HeapBudget | undefined;
  private readonly reader: PlainReader;
  private keys: readonly string[] | undefined = undefined;

  constructor(codec: Codec, pack: Uint8Array, nesting: number) {
    this.codec = codec;
    this.pack = pack;
    this.nesting = nesting < MAX_NESTING ? nesting : MAX_NESTING;
    this.budget = ItemBudget.forPack(pack.length);
    this.heap = HeapBudget.for(pack.length);
    this.reader = new PlainReader(pack, this.budget);
  }

  shape(start: number, end: number): void {
    const keys = this.reader.begin(start, end).keys(MAX_SHAPE_KEYS);
    this.keys = this.codec === cbor && this.reader.finish() ? keys : undefined;
  }

  row(start: number, end: number): unknown {
    const { keys, reader } = this;
    if (keys === undefined) throw undecodable('a row has no valid shape before it');
    const measured = this.measure(start, end, keys.length * Footprint.key + Footprint.costlyItem);
    const object = reader.begin(start, end).row(keys, this.nesting);
    if (reader.finish()) return object;
    const fields = this.decodeInFull(start, end, measured);
    if (!Array.isArray(fields) || fields.length !== keys.length)
      throw undecodable('a row does not fit its shape');
    return objectOf(keys.map((key, index) => [key, fields[index]]));
  }

  value(start: number, end: number): unknown {
    const { codec, reader } = this;
    if (codec === json) return decodeJson(this.view(start, end), this.nesting, this.heap);
    if (codec !== cbor) return codec.decode(this.view(start, end));
    const measured = this.measure(start, end, 0);
    const value = reader.begin(start, end).value(this.nesting);
    return reader.finish() ? value : this.decodeInFull(start, end, measured);
  }

  headed(start: number, end: number): unknown {
    const reader = new ByteReader(this.pack, start, end);
    const headers = readHeaders(reader);
    this.heap?.spend(Footprint.key * Object.keys(headers ?? {}).length + 2 * (reader.position - start));
    return withHeaders(this.value(reader.position, end), headers);
  }

  /** Charges what the short cut would build of an item, and returns that. */
  private measure(start: number, end: number, extra: number): number {
    if (!this.heap) return 0;
    const footprint = new Scan(this.view(start, end), this.nesting).footprint(false);
    this.heap.spend(footprint + extra);
    return footprint;
  }

  private decodeInFull(start: number, end: number, measured: number): unknown {
    this.heap?.refund(measured);
    return decodeCbor(this.view(start, end), this.nesting, this.budget, this.heap);
  }

  private view(start: number, end: number): Uint8Array {
    return new Uint8Array(this.pack.buffer, this.pack.byteOffset + start, end - start);
  }
}

function notCarried(): ChanmeshError {
  return new ChanmeshError(
    'ERR_MESSAGES_LOST',
    "A router on the way could not pass the message on. Check the links' codecs and limits.",
    { count: 1 },
  );
}
