// The counterpart of PlainWriter: one pass over plain values, in place of a scan and a call to cbor-x.
// It reports no errors: on anything unusual it gives up, and the full codec takes over.
import * as format from './cbor-format.js';
import { type Fields, isDigit, keepSparse } from './fields.js';
import type { ItemBudget } from './limits.js';

const { ARRAY, BYTES, MAP, NEGATIVE, TEXT, UNSIGNED, FALSE, TRUE, NULL, UNDEFINED, FLOAT64 } = format;
/** Up to this length a loop beats the cost of calling into the platform. */
const SHORT = 32;
/** A view may keep alive a buffer this many times its size; smaller byte strings are copied. */
const MOST_PINNED = 4;
/** Or this many, if it is long and makes up much of its message: the rest is then mostly messages like it. */
const MOST_PINNED_BY_LONG = 16;
const LONG = 4096;

const utf8Decoder = new TextDecoder('utf-8', { ignoreBOM: true });
const floatView = new DataView(new ArrayBuffer(8));
/** Short ASCII keys by hash: a key seen before needs no new string, and the engine knows it already. */
const recentKeys = new Array<string>(1024).fill('');
const charCodes = Array.from({ length: SHORT + 1 }, (_, length) => new Array<number>(length).fill(0));

export class PlainReader {
  private readonly bytes: Uint8Array;
  private readonly budget: ItemBudget;
  private start = 0;
  private position = 0;
  private end = 0;
  private failed = false;
  private byteStrings = 0;
  /** Whether one of the latest `keys` may be an array index. */
  private numericRows = false;

  constructor(bytes: Uint8Array, budget: ItemBudget) {
    this.bytes = bytes;
    this.budget = budget;
  }

  begin(start: number, end: number): this {
    this.position = this.start = start;
    this.end = end;
    this.failed = false;
    this.byteStrings = 0;
    return this;
  }

  /** Whether what was read since `begin` is the whole item. If not, it must be thrown away. */
  finish(): boolean {
    if (this.failed || this.position !== this.end) return false;
    if (this.byteStrings > 0) this.budget.spend(this.byteStrings);
    return true;
  }

  /** `levels` is how many containers may still open. */
  value(levels: number): unknown {
    if (this.position >= this.end) return this.giveUp();
    const first = this.bytes[this.position++]!;
    if (first < 24) return first;
    if (first >= FALSE) {
      if (first === FLOAT64) return this.float();
      if (first <= TRUE) return first === TRUE;
      return first === NULL ? null : first === UNDEFINED ? undefined : this.giveUp();
    }
    const argument = this.argument(first & 31);
    const major = first >> 5;
    if (major === UNSIGNED) return argument;
    if (major === NEGATIVE) return -1 - argument;
    if (argument > this.end - this.position) return this.giveUp();
    if (major === TEXT) return this.text(argument);
    if (major === BYTES) return this.byteString(argument);
    if (major === ARRAY && levels > 0) return this.array(argument, levels - 1);
    if (major === MAP && levels > 0) return this.object(argument, levels - 1);
    return this.giveUp();
  }

  /** An array of up to `most` keys. */
  keys(most: number): string[] {
    const keys: string[] = [];
    const count = this.head(ARRAY);
    if (count > most) this.giveUp();
    while (keys.length < count && !this.failed) keys.push(this.key());
    this.numericRows = keys.some((key) => isDigit(key.charCodeAt(0)));
    return keys;
  }

  /** An array of values, as an object with the latest `keys`. */
  row(keys: readonly string[], levels: number): unknown {
    if (this.head(ARRAY) !== keys.length || levels < 1) return this.giveUp();
    const object: Fields = {};
    if (this.numericRows) keepSparse(object);
    for (let index = 0; index < keys.length; index++) object[keys[index]!] = this.value(levels - 1);
    return object;
  }

  private array(length: number, levels: number): unknown[] {
    // A long array grows as it is read: nested heads could each claim all the bytes that are left.
    const items = length <= SHORT ? new Array<unknown>(length) : [];
    for (let index = 0; index < length && !this.failed; index++) items[index] = this.value(levels);
    return items;
  }

  private object(size: number, levels: number): Fields {
    const object: Fields = {};
    for (let sparse = false; size > 0 && !this.failed; size--) {
      const key = this.key();
      if (!sparse && (sparse = key !== '' && isDigit(key.charCodeAt(0)))) keepSparse(object);
      object[key] = this.value(levels);
    }
    return object;
  }

  private key(): string {
    const length = this.head(TEXT);
    const { bytes, position } = this;
    if (length > this.end - position) return this.giveUp();
    const slot =
      (length * 97 +
        bytes[position]! * 31 +
        bytes[position + (length >> 1)]! * 7 +
        bytes[position + length - 1]!) &
      1023;
    const recent = recentKeys[slot]!;
    if (recent.length === length) {
      let index = 0;
      while (index < length && recent.charCodeAt(index) === bytes[position + index]) index++;
      if (index === length) {
        this.position += length;
        return recent;
      }
    }
    const key = this.shortAscii(length);
    if (key === '__proto__') return this.giveUp();
    return key === undefined ? this.text(length) : (recentKeys[slot] = key);
  }

  private text(length: number): string {
    const short = this.shortAscii(length);
    if (short !== undefined) return short;
    const { bytes, position } = this;
    if (format.startsWithMark(bytes, position)) return this.giveUp();
    this.position += length;
    return utf8Decoder.decode(new Uint8Array(bytes.buffer, bytes.byteOffset + position, length));
  }

  private shortAscii(length: number): string | undefined {
    if (length > SHORT) return undefined;
    const { bytes, position } = this;
    const codes = charCodes[length]!;
    let bits = 0;
    for (let index = 0; index < length; index++) bits |= codes[index] = bytes[position + index]!;
    if (bits >= 0x80) return undefined;
    this.position += length;
    return String.fromCharCode(...codes);
  }

  private byteString(length: number): unknown {
    if (++this.byteStrings > this.budget.remaining) return this.giveUp();
    const { buffer, byteOffset } = this.bytes;
    const view = new Uint8Array(buffer, byteOffset + this.position, length);
    this.position += length;
    const long = length >= LONG && length * MOST_PINNED >= this.end - this.start;
    return length * (long ? MOST_PINNED_BY_LONG : MOST_PINNED) >= buffer.byteLength ? view : view.slice();
  }

  private float(): unknown {
    const { bytes, position } = this;
    if (position + 8 > this.end) return this.giveUp();
    floatView.setInt32(0, int32At(bytes, position));
    floatView.setInt32(4, int32At(bytes, position + 4));
    this.position += 8;
    return floatView.getFloat64(0);
  }

  private head(major: number): number {
    const first = this.position < this.end ? this.bytes[this.position++]! : UNDEFINED;
    if (first >> 5 === major) return this.argument(first & 31);
    this.giveUp();
    return 0;
  }

  private argument(info: number): number {
    if (info < 24) return info;
    const end = this.position + (1 << (info - 24));
    if (info > 26 || end > this.end) this.giveUp();
    let value = 0;
    while (!this.failed && this.position < end) value = value * 256 + this.bytes[this.position++]!;
    return value;
  }

  private giveUp(): '' {
    this.failed = true;
    this.position = this.end;
    return '';
  }
}

function int32At(bytes: Uint8Array, at: number): number {
  return (bytes[at]! << 24) | (bytes[at + 1]! << 16) | (bytes[at + 2]! << 8) | bytes[at + 3]!;
}
