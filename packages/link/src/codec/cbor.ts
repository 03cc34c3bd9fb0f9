// This build never compiles code, and shares no extensions, limits or buffers with an application's `cbor-x`.
import { Decoder, Encoder, type Options } from 'cbor-x/index-no-eval';
import { Scan } from './cbor-scan.js';
import { CborWalk, restore } from './cbor-values.js';
import type { Codec } from './codec.js';
import { HeapBudget } from './footprint.js';
import {
  ItemBudget,
  coded,
  MAX_NESTING,
  type PayloadLimits,
  undecodable,
  unencodable,
  WIDEST_LIMITS,
} from './limits.js';

/** cbor-x keeps the largest buffer it ever needed; past this size it is given a new one. */
const KEPT_BUFFER = 1024 * 1024;
const NodeBuffer = (globalThis as { Buffer?: { alloc(size: number): Uint8Array } }).Buffer;

const encoderOptions = { useRecords: false, useTag259ForMaps: false, tagUint8Array: false } as Options;
const encoder = new Encoder(encoderOptions) as Encoder & { useBuffer(buffer: Uint8Array): void };
const objectDecoder = new Decoder({ useRecords: false, mapsAsObjects: true, copyBuffers: true });
const mapDecoder = new Decoder({ useRecords: false, mapsAsObjects: false, copyBuffers: true });

/** Returns a view of a larger buffer, to be copied rather than kept. */
export function encodeCbor(value: unknown, limits: PayloadLimits): Uint8Array {
  try {
    const bytes = encoder.encode(new CborWalk(limits).copy(value)) as Uint8Array;
    if (bytes.buffer.byteLength > KEPT_BUFFER)
      encoder.useBuffer(NodeBuffer?.alloc(8192) ?? new Uint8Array(8192));
    // What a receiver would refuse fails here instead.
    if (bytes.length > ItemBudget.forMessage(0).remaining) {
      ItemBudget.forMessage(bytes.length).spend(new Scan(bytes, limits.nesting).items);
    }
    return bytes;
  } catch (thrown) {
    throw coded(thrown, unencodable);
  }
}

export function decodeCbor(
  bytes: Uint8Array,
  nesting: number,
  budget: ItemBudget,
  heap: HeapBudget | undefined,
): unknown {
  try {
    // A view of our own: cbor-x puts a property on it, and gives byte strings its class.
    const source = new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length);
    const scan = new Scan(source, nesting);
    const { hasOwnTags, needsMaps } = scan;
    budget.spend(scan.items);
    heap?.spend(scan.footprint(needsMaps));
    const value: unknown = (needsMaps ? mapDecoder : objectDecoder).decode(source);
    return hasOwnTags || needsMaps ? restore(value) : value;
  } catch (thrown) {
    throw coded(thrown, undecodable);
  }
}

/** CBOR, the default. It carries bytes, bigints, dates, maps, sets and errors; docs/reference/codecs.md has the table. */
export const cbor: Codec = {
  name: 'cbor',
  encode: (value) => new Uint8Array(encodeCbor(value, WIDEST_LIMITS)),
  decode: (bytes) =>
    decodeCbor(bytes, MAX_NESTING, ItemBudget.forMessage(bytes.length), HeapBudget.for(bytes.length)),
};
