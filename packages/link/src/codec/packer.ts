import { WithHeaders } from '@chanmesh/router/base';
import { borrow, type Lease } from '../lease.js';
import { cbor, encodeCbor } from './cbor.js';
import type { Codec } from './codec.js';
import type { Fields } from './fields.js';
import { isPlainObject, typedArrayName } from './form.js';
import { encodeJson, json } from './json.js';
import { coded, MAX_NESTING, type PayloadLimits, tooLarge, unencodable } from './limits.js';
import { encodeHeaders } from './pack-headers.js';
import * as items from './pack-items.js';
import { PlainWriter } from './plain-writer.js';

const { HOLE, ROW, SHAPE, VALUE, itemHeadSize, writeItemHead } = items;
const NO_BYTES = new Uint8Array(0);
/** Small packs are cut from a shared slab. It is small itself, since one waiting pack keeps it all alive. */
const SLAB_SIZE = 16 * 1024;
const LARGEST_IN_SLAB = SLAB_SIZE / 2;

let slab = NO_BYTES;
let slabUsed = 0;
const writer = new PlainWriter();
/** A getter may send a message of its own while its object is being written. */
let writerBusy = false;

/** Encodes messages into a pack. An empty one holds no buffer. */
export class Packer {
  private readonly codec: Codec;
  /** The pack lies from `start` to `end`, and may grow up to `limit`. */
  private buffer: Uint8Array = NO_BYTES;
  private loan: Lease | undefined = undefined;
  private start = 0;
  private end = 0;
  private limit = 0;
  private shape: readonly string[] | undefined = undefined;
  private shapeSize = 0;
  private sizeBeforeLast = 0;

  constructor(codec: Codec) {
    this.codec = codec;
  }

  /** The bytes so far. */
  get size(): number {
    return this.end - this.start;
  }

  /** What the pack lies in, if that is borrowed. Read it just before `take`, which passes on the packer's hold. */
  get lease(): Lease | undefined {
    return this.loan;
  }

  /** Encodes now. Throws `ERR_ENCODE`, `ERR_TOO_LARGE` or `ERR_LIMIT`, leaving the pack unchanged. */
  add(value: unknown, limits: PayloadLimits): void {
    if (this.codec === cbor && !writerBusy && this.addPlain(value, limits)) return;
    const headed = value instanceof WithHeaders;
    const headers = headed ? encodeHeaders(value.headers) : NO_BYTES;
    if (headed && this.codec === cbor && !writerBusy && this.addPlainAfter(headers, value.value, limits))
      return;
    const bytes = encode(this.codec, headed ? value.value : value, limits);
    if (headers.length + bytes.length > limits.messageSize) throw tooLarge(limits.messageSize);
    const position = this.appendMessage(headers, bytes.length);
    this.buffer.set(bytes, position);
  }

  /** Stands for a message that could not be carried. */
  addHole(): void {
    this.sizeBeforeLast = this.size;
    this.append(HOLE, 0);
  }

  /** Takes back the last `add` or `addHole`. */
  undo(): void {
    this.end = this.start + this.sizeBeforeLast;
    this.shape = undefined;
    if (this.size > 0) return;
    this.loan?.release();
    this.clear();
  }

  /** The pack, which is not written to again while its lease lasts. The packer is empty afterwards. */
  take(): Uint8Array {
    const pack = new Uint8Array(this.buffer.buffer, this.start, this.size);
    this.clear();
    return pack;
  }

  private addPlain(value: unknown, limits: PayloadLimits): boolean {
    writerBusy = true;
    try {
      const levels = limits.nesting < MAX_NESTING ? limits.nesting : MAX_NESTING;
      if (levels > 0 && isPlainObject(value) && this.addRow(value, levels, limits.messageSize)) return true;
      writer.reset();
      if (!writer.value(value, levels) || writer.size > limits.messageSize) return false;
      this.sizeBeforeLast = this.size;
      this.appendWritten(VALUE);
      return true;
    } catch {
      return false; // The full codec meets the same getter, and reports it.
    } finally {
      writer.reset();
      writerBusy = false;
    }
  }

  private addPlainAfter(headers: Uint8Array, value: unknown, limits: PayloadLimits): boolean {
    writerBusy = true;
    try {
      const written = writer.value(value, Math.min(limits.nesting, MAX_NESTING));
      if (!written || headers.length + writer.size > limits.messageSize) return false;
      const position = this.appendMessage(headers, writer.size);
      writer.copyTo(this.buffer, position);
      return true;
    } catch {
      return false;
    } finally {
      writer.reset();
      writerBusy = false;
    }
  }

  /** Returns where its value goes. */
  private appendMessage(headers: Uint8Array, valueSize: number): number {
    this.sizeBeforeLast = this.size;
    const position = this.append(headers.length > 0 ? HOLE : VALUE, headers.length + valueSize);
    if (headers.length > 0) this.buffer.set(headers, position);
    return position + headers.length;
  }

  /** The first message of a pack goes whole: it is often the only one, and then a shape saves nothing. */
  private addRow(object: Fields, levels: number, messageSize: number): boolean {
    if (this.end === this.start) return false;
    const { shape } = this;
    if (shape !== undefined && writer.row(object, shape, levels) && shape === this.shape) {
      if (writer.size + this.shapeSize > messageSize) return false;
      this.sizeBeforeLast = this.size;
      this.appendWritten(ROW);
      return true;
    }
    return this.addWithShape(object, levels, messageSize);
  }

  private addWithShape(object: Fields, levels: number, messageSize: number): boolean {
    const keys = Object.keys(object);
    if (keys.length > items.MAX_SHAPE_KEYS || keys.includes('__proto__')) return false;
    writer.reset();
    if (!writer.value(keys, 1) || writer.size > items.MAX_SHAPE_SIZE) return false;
    const shapeSize = writer.size;
    if (!writer.row(object, keys, levels) || writer.size > messageSize) return false;
    const rowSize = writer.size - shapeSize;
    this.sizeBeforeLast = this.size;
    // Both are copied at once, as the end of the row; then the shape moves up to make way for the row's head.
    const rowHeadSize = itemHeadSize(rowSize);
    this.reserve(itemHeadSize(shapeSize) + rowHeadSize + writer.size);
    const { buffer } = this;
    const shapeStart = writeItemHead(buffer, this.end, SHAPE, shapeSize);
    writer.copyTo(buffer, shapeStart + rowHeadSize);
    buffer.copyWithin(shapeStart, shapeStart + rowHeadSize, shapeStart + rowHeadSize + shapeSize);
    this.end = writeItemHead(buffer, shapeStart + shapeSize, ROW, rowSize) + rowSize;
    this.shape = keys;
    this.shapeSize = shapeSize;
    return true;
  }

  private appendWritten(kind: number): void {
    const position = this.append(kind, writer.size);
    writer.copyTo(this.buffer, position);
  }

  /** Adds an item and returns where its content goes. */
  private append(kind: number, length: number): number {
    this.reserve(itemHeadSize(length) + length);
    const position = writeItemHead(this.buffer, this.end, kind, length);
    this.end = position + length;
    return position;
  }

  private reserve(extra: number): void {
    if (this.end + extra > this.limit) this.grow(Math.max(this.size + extra, this.size * 2));
  }

  private grow(capacity: number): void {
    const { buffer, start, size, loan } = this;
    if (this.isLastInSlab() && start + capacity <= SLAB_SIZE) {
      slabUsed = this.limit = start + capacity;
      return;
    }
    this.loan = borrow(capacity);
    if (this.loan || capacity > LARGEST_IN_SLAB) {
      this.buffer = this.loan?.bytes ?? new Uint8Array(capacity);
      capacity = this.buffer.length;
      this.start = 0;
    } else {
      if (slabUsed + capacity > slab.length) [slab, slabUsed] = [new Uint8Array(SLAB_SIZE), 0];
      this.buffer = slab;
      this.start = slabUsed;
      slabUsed += capacity;
    }
    this.end = this.start + size;
    this.limit = this.start + capacity;
    if (size > 0) this.buffer.set(new Uint8Array(buffer.buffer, start, size), this.start);
    loan?.release();
  }

  private isLastInSlab(): boolean {
    return this.buffer === slab && this.limit === slabUsed && slabUsed > 0;
  }

  private clear(): void {
    if (this.isLastInSlab()) slabUsed = this.end;
    this.buffer = NO_BYTES;
    this.loan = undefined;
    this.start = this.end = this.limit = this.sizeBeforeLast = 0;
    this.shape = undefined;
  }
}

function encode(codec: Codec, value: unknown, limits: PayloadLimits): Uint8Array {
  if (codec === cbor) return encodeCbor(value, limits);
  if (codec === json) return encodeJson(value, limits);
  try {
    const bytes = codec.encode(value);
    if (typedArrayName(bytes) === 'Uint8Array') return bytes;
  } catch (thrown) {
    throw coded(thrown, unencodable);
  }
  throw unencodable(`the codec ${codec.name} must return a Uint8Array`);
}
