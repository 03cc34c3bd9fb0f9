// A short cut for small, plain values, which cost more to check and hand to cbor-x than to write.
// It reports no errors: on anything unusual it gives up, and the full codec takes over.
import * as format from './cbor-format.js';
import type { Fields } from './fields.js';
import { formOf, isPlainArray, isPlainObject } from './form.js';

const { ARRAY, BYTES, MAP, NEGATIVE, TEXT, UNSIGNED, FALSE, TRUE, NULL, UNDEFINED, FLOAT64 } = format;
const CAPACITY = 64 * 1024;
/** Leaves room for a head or a number without a check. */
const SAFE_END = CAPACITY - 16;
/** Up to this length a loop beats the cost of calling into the platform. */
const SHORT = 64;
/** Longer byte strings skip the scratch buffer, so they are copied only once. */
const INLINE_BYTES = 512;

const utf8Encoder = new TextEncoder();
const scratch = new Uint8Array(CAPACITY);
const scratchView = new DataView(scratch.buffer);

/** Writes CBOR into a scratch buffer that all instances share. Each `false` means that it gave up. */
export class PlainWriter {
  private position = 0;
  private readonly blobs: { at: number; readonly bytes: Uint8Array }[] = [];
  private blobSize = 0;

  get size(): number {
    return this.position + this.blobSize;
  }

  reset(): void {
    this.position = this.blobSize = 0;
    if (this.blobs.length > 0) this.blobs.length = 0;
  }

  copyTo(target: Uint8Array, offset: number): void {
    let from = 0;
    if (this.blobSize > 0) {
      for (const { at, bytes } of this.blobs) {
        copyScratch(from, at, target, offset);
        target.set(bytes, (offset += at - from));
        offset += bytes.length;
        from = at;
      }
    }
    copyScratch(from, this.position, target, offset);
  }

  /** `levels` is how many containers may still open. */
  value(value: unknown, levels: number): boolean {
    if (this.position > SAFE_END) return false;
    if (typeof value === 'number') this.number(value);
    else if (typeof value === 'string') return this.text(value);
    else if (typeof value === 'boolean') scratch[this.position++] = value ? TRUE : FALSE;
    else if (value === null) scratch[this.position++] = NULL;
    else if (value === undefined) scratch[this.position++] = UNDEFINED;
    else if (isPlainArray(value)) return levels > 0 && this.array(value, levels - 1);
    else if (isPlainObject(value)) return levels > 0 && this.object(value, levels - 1);
    else return value instanceof Uint8Array && ArrayBuffer.isView(value) && this.bytes(value);
    return true;
  }

  /** The values of an object, as an array. Gives up unless its keys are exactly `keys`. */
  row(object: Fields, keys: readonly string[], levels: number): boolean {
    if (keys.length === 0 && formOf(object, true) !== 'fields') return false;
    this.head(ARRAY, keys.length);
    let index = 0;
    for (const key in object) {
      if (key !== keys[index++] || !Object.prototype.hasOwnProperty.call(object, key)) return false;
      if (!this.value(object[key], levels - 1)) return false;
    }
    return index === keys.length;
  }

  private array(items: readonly unknown[], levels: number): boolean {
    const { length } = items;
    this.head(ARRAY, length);
    for (let index = 0; index < length; index++) if (!this.value(items[index], levels)) return false;
    return true;
  }

  /** Counts the fields as it writes them, which is quicker than asking first. */
  private object(object: Fields, levels: number): boolean {
    const start = this.position++;
    const firstBlob = this.blobs.length;
    let size = 0;
    for (const key in object) {
      if (!Object.prototype.hasOwnProperty.call(object, key)) return false;
      if (!this.text(key) || !this.value(object[key], levels)) return false;
      size++;
    }
    if (size >= 24) return this.widenHead(start, size, firstBlob);
    scratch[start] = (MAP << 5) | size;
    return size > 0 || formOf(object, true) === 'fields';
  }

  /** Moves the fields of a large object along, to make room for its head. */
  private widenHead(start: number, size: number, firstBlob: number): boolean {
    const end = this.position;
    if (end > SAFE_END) return false;
    const extra = size < 0x100 ? 1 : 2;
    scratch.copyWithin(start + 1 + extra, start + 1, end);
    for (let index = firstBlob; index < this.blobs.length; index++) this.blobs[index]!.at += extra;
    this.position = start;
    this.head(MAP, size);
    this.position = end + extra;
    return true;
  }

  private number(value: number): void {
    if (value >>> 0 === value && (value !== 0 || 1 / value > 0)) this.head(UNSIGNED, value);
    else if ((value | 0) === value && value < 0) this.head(NEGATIVE, ~value);
    else {
      scratch[this.position] = FLOAT64;
      scratchView.setFloat64(this.position + 1, value);
      this.position += 9;
    }
  }

  private text(text: string): boolean {
    const start = this.position;
    const { length } = text;
    if (start + length * 3 > SAFE_END) return false;
    this.head(TEXT, length);
    const content = this.position;
    if (length <= SHORT) {
      let bits = 0;
      for (let index = 0; index < length; index++) bits |= scratch[content + index] = text.charCodeAt(index);
      this.position += length;
      if (bits < 0x80) return true;
    }
    if (text.charCodeAt(0) === format.BYTE_ORDER_MARK) return false;
    // The head can grow once the true length is known, so the text goes past the longest head first.
    const { written } = utf8Encoder.encodeInto(text, new Uint8Array(scratch.buffer, start + 3));
    this.position = start;
    this.head(TEXT, written);
    if (this.position < start + 3) scratch.copyWithin(this.position, start + 3, start + 3 + written);
    this.position += written;
    return true;
  }

  private bytes(bytes: Uint8Array): boolean {
    const { length } = bytes;
    this.head(BYTES, length);
    if (length > INLINE_BYTES) {
      this.blobs.push({ at: this.position, bytes });
      this.blobSize += length;
      return length < 2 ** 32;
    }
    if (this.position + length > SAFE_END) return false;
    scratch.set(bytes, this.position);
    this.position += length;
    return true;
  }

  private head(major: number, argument: number): void {
    const at = this.position;
    if (argument < 24) {
      scratch[at] = (major << 5) | argument;
      this.position = at + 1;
    } else if (argument < 0x100) {
      scratch[at] = (major << 5) | 24;
      scratch[at + 1] = argument;
      this.position = at + 2;
    } else if (argument < 0x10000) {
      scratch[at] = (major << 5) | 25;
      scratchView.setUint16(at + 1, argument);
      this.position = at + 3;
    } else {
      scratch[at] = (major << 5) | 26;
      scratchView.setUint32(at + 1, argument);
      this.position = at + 5;
    }
  }
}

function copyScratch(from: number, to: number, target: Uint8Array, offset: number): void {
  if (to - from > SHORT) target.set(new Uint8Array(scratch.buffer, from, to - from), offset);
  else while (from < to) target[offset++] = scratch[from++]!;
}
