import * as format from './cbor-format.js';
import { isDigit } from './fields.js';
import { Footprint } from './footprint.js';
import { MAX_NESTING, tooDeep, undecodable } from './limits.js';

const { ARRAY, BYTES, MAP, NEGATIVE, SIMPLE, TAG, TEXT, UNSIGNED } = format;
const BIGINT_TAGS = [2, 3];
const PROTO = Array.from('__proto__', (char) => char.charCodeAt(0));
const ELEMENT_SIZES = new Map([[64, 1], ...format.TYPED_ARRAYS.values()]);

/** The only tags that get through, with the major types each may hold. */
const CONTENTS = new Map<number, readonly number[]>([
  [format.DATE_TAG, [UNSIGNED, NEGATIVE, SIMPLE]],
  [format.FAR_DATE_TAG, [UNSIGNED, NEGATIVE, SIMPLE]],
  [format.SET_TAG, [ARRAY]],
  [format.ERROR_TAG, [MAP]],
  [format.MAP_TAG, [ARRAY]],
  [format.ARRAY_BUFFER_TAG, [BYTES]],
  [format.MINUS_ZERO_TAG, [UNSIGNED]],
  [format.MARKED_TEXT_TAG, [BYTES]],
  ...[...BIGINT_TAGS, ...ELEMENT_SIZES.keys()].map((tag): [number, number[]] => [tag, [BYTES]]),
]);

/** Checks the structure of CBOR without building anything, so that cbor-x sees only what is safe to decode. */
export class Scan {
  /** Whether a tag of our own occurs. */
  hasOwnTags = false;
  /** Whether a key occurs that cbor-x cannot put on an object. */
  private hasAwkwardKeys = false;
  private readonly bytes: Uint8Array;
  private readonly nesting: number;
  private position = 0;
  private costlyItems = 0;
  private maps = 0;
  private plainFootprint = 0;
  private numericKeys = 0;

  /** Throws unless `bytes` are exactly one acceptable item. */
  constructor(bytes: Uint8Array, nesting: number) {
    this.bytes = bytes;
    this.nesting = Math.min(nesting, MAX_NESTING);
    this.item(0);
    if (this.position < bytes.length) throw undecodable('bytes follow its end');
  }

  /** Whether cbor-x must leave the making of objects to us: it cannot set some keys, and wastes memory on others. */
  get needsMaps(): boolean {
    return this.hasAwkwardKeys || this.numericKeys > 0;
  }

  /** What counts against an `ItemBudget`. */
  get items(): number {
    return this.costlyItems + (this.hasAwkwardKeys ? this.maps : 0);
  }

  /** What counts against a `HeapBudget`. `viaMaps` if each object is first decoded as a Map. */
  footprint(viaMaps: boolean): number {
    const tables = viaMaps ? this.maps : Math.min(this.numericKeys, this.maps);
    return this.plainFootprint + (this.costlyItems + tables) * Footprint.costlyItem;
  }

  /** Passes one item and returns the number in its head. */
  private item(depth: number): number {
    const first = this.bytes[this.skip(1)]!;
    const argument = this.argument(first & 31);
    const major = first >> 5;
    this.plainFootprint += Footprint.slot;
    if (major === BYTES) {
      this.skip(argument);
      this.costlyItems++;
    } else if (major === TEXT) {
      const start = this.skip(argument);
      this.plainFootprint += Footprint.string + 2 * argument;
      // cbor-x would drop the mark.
      if (argument >= 3 && format.startsWithMark(this.bytes, start)) {
        throw undecodable('a text starts with a byte order mark but has no tag');
      }
    } else if (major === ARRAY || major === MAP) {
      if (depth >= this.nesting) throw tooDeep(this.nesting);
      if (major === MAP) this.maps++;
      this.plainFootprint += Footprint.container;
      for (let left = argument; left > 0; left--) {
        if (major === MAP) this.key();
        this.item(depth + 1);
      }
    } else if (major === TAG) {
      this.tagged(argument, depth);
    } else if (major === SIMPLE && (first < format.FALSE || first === 0xf8)) {
      throw undecodable('it holds an unknown simple value');
    } else if ((first & 31) > 24) {
      this.plainFootprint += Footprint.boxedNumber;
    }
    return argument;
  }

  private key(): void {
    const major = (this.bytes[this.position] ?? 0) >> 5;
    if (major !== TEXT && major !== TAG) throw undecodable('a key is missing or is not text');
    const argument = this.item(this.nesting);
    if (major === TAG && argument !== format.MARKED_TEXT_TAG) throw undecodable('a key is not text');
    if (major === TAG || (argument === PROTO.length && this.justPassed(PROTO))) this.hasAwkwardKeys = true;
    else if (argument > 0 && isDigit(this.bytes[this.position - argument])) this.numericKeys++;
    this.plainFootprint += Footprint.key - Footprint.slot - Footprint.string;
  }

  private tagged(tag: number, depth: number): void {
    const first = this.bytes[this.position] ?? 0;
    const major = first >> 5;
    if (!CONTENTS.get(tag)?.includes(major) || (major === SIMPLE && first <= format.UNDEFINED)) {
      throw undecodable(`tag ${tag} is not supported, or holds the wrong type`);
    }
    if (tag >= format.ERROR_TAG) this.hasOwnTags = true;
    if (major !== BYTES) this.costlyItems++;
    const length = this.item(depth);
    // These are bytes on the wire, and on the heap once decoded.
    if (tag === format.MARKED_TEXT_TAG || BIGINT_TAGS.includes(tag)) this.plainFootprint += 2 * length;
    const unit = tag === format.MAP_TAG ? 2 : (ELEMENT_SIZES.get(tag) ?? 1);
    if (length % unit !== 0 || (BIGINT_TAGS.includes(tag) && length > format.MAX_BIGINT_BYTES)) {
      throw undecodable(`the content of tag ${tag} has a wrong length`);
    }
  }

  private argument(info: number): number {
    if (info < 24) return info;
    if (info > 27) throw undecodable('it holds an indefinite or reserved length');
    let value = 0;
    for (let index = this.skip(1 << (info - 24)); index < this.position; index++) {
      value = value * 256 + this.bytes[index]!;
    }
    return value;
  }

  private justPassed(expected: readonly number[]): boolean {
    return expected.every((byte, index) => this.bytes[this.position - expected.length + index] === byte);
  }

  /** Returns the position it left. */
  private skip(size: number): number {
    if (size > this.bytes.length - this.position) throw undecodable('it is cut short');
    this.position += size;
    return this.position - size;
  }
}
