// The parts of RFC 8949 in use. docs/internals/wire-payloads.md describes each.

/** Major types: the top three bits of an item's first byte. */
export const UNSIGNED = 0;
export const NEGATIVE = 1;
export const BYTES = 2;
export const TEXT = 3;
export const ARRAY = 4;
export const MAP = 5;
export const TAG = 6;
export const SIMPLE = 7;

/** Whole first bytes. */
export const FALSE = 0xf4;
export const TRUE = 0xf5;
export const NULL = 0xf6;
export const UNDEFINED = 0xf7;
export const FLOAT64 = 0xfb;

export const DATE_TAG = 1;

/** Tags of our own, for what cbor-x would lose or change. */
export const ERROR_TAG = 0x636d0000;
export const MAP_TAG = 0x636d0001;
export const ARRAY_BUFFER_TAG = 0x636d0002;
export const MINUS_ZERO_TAG = 0x636d0003;
export const MARKED_TEXT_TAG = 0x636d0004;
export const FAR_DATE_TAG = 0x636d0005;
export const SET_TAG = 0x636d0006;

export const BYTE_ORDER_MARK = 0xfeff;

/** cbor-x takes quadratic time over a bigint. */
export const MAX_BIGINT_BYTES = 1024;

/** The RFC 8746 tag and element size of each typed array but Uint8Array, which is a bare byte string. */
export const TYPED_ARRAYS: ReadonlyMap<string, readonly [tag: number, size: number]> = new Map([
  ['Uint8ClampedArray', [68, 1]],
  ['Uint16Array', [69, 2]],
  ['Uint32Array', [70, 4]],
  ['BigUint64Array', [71, 8]],
  ['Int8Array', [72, 1]],
  ['Int16Array', [77, 2]],
  ['Int32Array', [78, 4]],
  ['BigInt64Array', [79, 8]],
  ['Float32Array', [85, 4]],
  ['Float64Array', [86, 8]],
]);

export function startsWithMark(bytes: Uint8Array, position: number): boolean {
  return bytes[position] === 0xef && bytes[position + 1] === 0xbb && bytes[position + 2] === 0xbf;
}
