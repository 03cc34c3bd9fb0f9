import { ChanmeshError } from '@chanmesh/router/base';

const utf8Encoder = new TextEncoder();
const utf8Decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });
/** Up to this length a loop beats the cost of calling into the platform. */
const SHORT = 48;
const RECENT_TEXTS = 2039;
const recentTexts = new Array<string>(RECENT_TEXTS).fill('');

/** Builds a message from varints, text and bytes. It can be `reset` and used again. */
export class ByteWriter {
  /** Holds the message in its first `length` bytes. Replaced when it grows. */
  buffer: Uint8Array;
  length = 0;

  constructor(capacity = 256) {
    this.buffer = new Uint8Array(capacity);
  }

  reset(): this {
    this.length = 0;
    return this;
  }

  /** A whole number from 0 to 2^53 - 1, seven bits to a byte, lowest first. */
  uint(value: number): this {
    this.reserve(8);
    const { buffer } = this;
    while (value > 0x7f) {
      buffer[this.length++] = (value & 0x7f) | 0x80;
      value = Math.floor(value / 0x80);
    }
    buffer[this.length++] = value;
    return this;
  }

  /** A `uint` for each UTF-16 code unit of `text`, starting at `from`. */
  codeUnits(text: string, from: number): void {
    this.reserve(3 * (text.length - from));
    const { buffer } = this;
    let { length } = this;
    for (let at = from; at < text.length; at++) {
      let unit = text.charCodeAt(at);
      for (; unit > 0x7f; unit >>= 7) buffer[length++] = (unit & 0x7f) | 0x80;
      buffer[length++] = unit;
    }
    this.length = length;
  }

  /** UTF-8 after its length in bytes. */
  text(value: string): this {
    const start = this.length;
    if (value.length <= SHORT) {
      this.uint(value.length).reserve(value.length);
      let bits = 0;
      for (let index = 0; index < value.length; index++) {
        bits |= this.buffer[this.length++] = value.charCodeAt(index);
      }
      if (bits < 0x80) return this;
      this.length = start;
    }
    const bytes = utf8Encoder.encode(value);
    return this.uint(bytes.length).bytes(bytes);
  }

  /** The bytes alone, with no length. */
  bytes(bytes: Uint8Array): this {
    this.reserve(bytes.length);
    this.buffer.set(bytes, this.length);
    this.length += bytes.length;
    return this;
  }

  /** Makes room for `size` more bytes. */
  reserve(size: number): void {
    if (this.length + size <= this.buffer.length) return;
    const larger = new Uint8Array(Math.max(this.length + size, this.buffer.length * 2));
    larger.set(this.buffer.subarray(0, this.length));
    this.buffer = larger;
  }
}

/** Reads what a ByteWriter wrote. Anything malformed or cut short throws `ERR_PROTOCOL`. */
export class ByteReader {
  buffer: Uint8Array;
  position: number;
  end: number;

  constructor(buffer: Uint8Array, position = 0, end = buffer.length) {
    this.buffer = buffer;
    this.position = position;
    this.end = end;
  }

  get remaining(): number {
    return this.end - this.position;
  }

  /** Starts again on other bytes. */
  reset(buffer: Uint8Array, position = 0, end = buffer.length): this {
    this.buffer = buffer;
    this.position = position;
    this.end = end;
    return this;
  }

  /** A reader of the next `size` bytes, which must be there. This one passes over them. */
  part(size: number): ByteReader {
    return new ByteReader(this.buffer, this.position, (this.position += size));
  }

  uint(): number {
    const byte = this.position < this.end ? this.buffer[this.position]! : 0x80;
    if (byte >= 0x80) return this.longUint();
    this.position++;
    return byte;
  }

  /** Fills `units` from `from` up to `to` with a `uint` each. */
  codeUnits(units: number[], from: number, to: number): void {
    const { buffer, end } = this;
    let { position } = this;
    let at = from;
    while (at < to && position < end && buffer[position]! < 0x80) units[at++] = buffer[position++]!;
    this.position = position;
    while (at < to) units[at++] = this.uint();
  }

  text(): string {
    const size = this.uint();
    if (size === 0) return '';
    if (size <= SHORT && size <= this.remaining) {
      const codes = new Array<number>(size);
      let bits = 0;
      for (let index = 0; index < size; index++) bits |= codes[index] = this.buffer[this.position + index]!;
      if (bits < 0x80) {
        this.position += size;
        return String.fromCharCode(...codes);
      }
    }
    const bytes = this.bytes(size);
    try {
      return utf8Decoder.decode(bytes);
    } catch {
      throw malformed('a text is not UTF-8');
    }
  }

  /** Like `text`, for a short one that comes again and again. It is then the same string, which is quick as a key. */
  recurringText(): string {
    const { buffer, position } = this;
    const size = buffer[position]!;
    if (!(size <= SHORT && size < this.remaining)) return this.text();
    let hash = 0;
    for (let at = 1; at <= size; at++) hash = (hash * 31 + buffer[position + at]!) & 0xffffff;
    const slot = hash % RECENT_TEXTS;
    const known = recentTexts[slot]!;
    let same = 0;
    while (same < size && known.length === size && known.charCodeAt(same) === buffer[position + 1 + same])
      same++;
    if (same === size && known.length === size) {
      this.position += 1 + size;
      return known;
    }
    const text = this.text();
    // Only ASCII has a character for each byte.
    return text.length === size ? (recentTexts[slot] = text) : text;
  }

  /** A view of the next `size` bytes; nothing is copied. */
  bytes(size: number): Uint8Array {
    if (size > this.remaining) throw malformed('a field is longer than its frame');
    const view = new Uint8Array(this.buffer.buffer, this.buffer.byteOffset + this.position, size);
    this.position += size;
    return view;
  }

  private longUint(): number {
    let value = 0;
    for (let scale = 1; this.position < this.end && scale <= 2 ** 49; scale *= 0x80) {
      const byte = this.buffer[this.position++]!;
      value += (byte & 0x7f) * scale;
      if (byte < 0x80 && value <= Number.MAX_SAFE_INTEGER) return value;
    }
    throw malformed('a number is cut short or too large');
  }
}

/** The error for bytes from a peer that break the protocol. */
export function malformed(what: string): ChanmeshError {
  return new ChanmeshError('ERR_PROTOCOL', `The peer sent a malformed frame: ${what}.`);
}
