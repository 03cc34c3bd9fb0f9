import type { Codec } from './codec.js';
import { setField } from './fields.js';
import { footprintOfJson, HeapBudget } from './footprint.js';
import {
  coded,
  MAX_NESTING,
  type PayloadLimits,
  tooDeep,
  undecodable,
  unencodable,
  WIDEST_LIMITS,
} from './limits.js';
import { Walk } from './walk.js';

const utf8Encoder = new TextEncoder();
const utf8Decoder = new TextDecoder('utf-8', { fatal: true });
const USE_CBOR = 'Convert it, or use the cbor codec';

class JsonWalk extends Walk {
  protected copyPrimitive(value: unknown): unknown {
    if (typeof value === 'string') this.count(value.length);
    else if (typeof value === 'bigint') this.refuse('a bigint', USE_CBOR);
    else if (typeof value === 'number' && !Number.isFinite(value)) this.refuse(String(value), USE_CBOR);
    return value;
  }

  protected copyRecord(value: object, isError: boolean): unknown {
    const fields = {};
    const put = (key: string, copy: unknown): void => setField(fields, key, copy);
    if (isError) this.copyError(value, put);
    else this.copyFields(value, put);
    return fields;
  }

  protected copyBuiltIn(value: object, name: string, convertible: boolean): unknown {
    if (name === 'Date' && Number.isNaN(Number(value))) this.refuse('an invalid Date', USE_CBOR);
    const { toJSON } = value as { toJSON?: unknown };
    if (typeof toJSON === 'function' && !ArrayBuffer.isView(value)) {
      const result: unknown = toJSON.call(value);
      if (convertible || typeof result !== 'object') return this.copy(result, false);
    }
    return this.refuse(`of type ${name}, which JSON lacks`, USE_CBOR);
  }
}

export function encodeJson(value: unknown, limits: PayloadLimits): Uint8Array {
  try {
    const copy = new JsonWalk(limits).copy(value);
    return utf8Encoder.encode(copy === undefined ? '' : JSON.stringify(copy));
  } catch (thrown) {
    throw coded(thrown, unencodable);
  }
}

export function decodeJson(bytes: Uint8Array, nesting: number, heap: HeapBudget | undefined): unknown {
  if (bytes.length === 0) return undefined;
  checkNesting(bytes, Math.min(nesting, MAX_NESTING));
  heap?.spend(footprintOfJson(bytes));
  try {
    return JSON.parse(utf8Decoder.decode(bytes));
  } catch (thrown) {
    throw undecodable('it is not JSON in UTF-8', thrown);
  }
}

function checkNesting(bytes: Uint8Array, nesting: number): void {
  if (bytes.length <= nesting) return;
  const [quote, backslash, openBracket, closeBracket, openBrace, closeBrace] = [34, 92, 91, 93, 123, 125];
  let depth = 0;
  for (let index = 0; index < bytes.length; index++) {
    const byte = bytes[index];
    if (byte === quote) {
      while (++index < bytes.length && bytes[index] !== quote) if (bytes[index] === backslash) index++;
    } else if (byte === openBracket || byte === openBrace) {
      if (++depth > nesting) throw tooDeep(nesting);
    } else if (byte === closeBracket || byte === closeBrace) {
      depth--;
    }
  }
}

/** JSON in UTF-8. It refuses what JSON would turn to junk; docs/reference/codecs.md has the table. */
export const json: Codec = {
  name: 'json',
  encode: (value) => encodeJson(value, WIDEST_LIMITS),
  decode: (bytes) => decodeJson(bytes, MAX_NESTING, HeapBudget.for(bytes.length)),
};
