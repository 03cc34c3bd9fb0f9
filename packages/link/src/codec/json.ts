import type { Codec } from './codec.js';
import {
  coded,
  MAX_NESTING,
  type PayloadLimits,
  tooDeep,
  undecodable,
  unencodable,
  WIDEST_LIMITS,
} from './limits.js';
import { kindOf, setField, Walk } from './walk.js';

const utf8Encoder = new TextEncoder();
const utf8Decoder = new TextDecoder('utf-8', { fatal: true });
const USE_CBOR = 'Convert it, or use the cbor codec';

class JsonWalk extends Walk {
  copy(value: unknown): unknown {
    switch (typeof value) {
      case 'string':
        this.count(value.length);
        return value;
      case 'number':
        return Number.isFinite(value) ? value : this.refuse(String(value), USE_CBOR);
      case 'bigint':
        return this.refuse('a bigint', USE_CBOR);
      case 'function':
      case 'symbol':
        return this.refuse(`a ${typeof value}`);
      case 'object':
        return value && this.copyObject(value);
      default:
        return value;
    }
  }

  private copyObject(value: object, converted = false): unknown {
    if (Array.isArray(value)) return this.copyItems(value, value);
    const kind = kindOf(value);
    if (kind === 'Date' && Number.isNaN(Number(value))) this.refuse('an invalid Date', USE_CBOR);
    const { toJSON } = value as { toJSON?: unknown };
    if (typeof toJSON === 'function' && !converted && kind !== 'Error' && !ArrayBuffer.isView(value)) {
      const result: unknown = toJSON.call(value);
      return typeof result === 'object' && result ? this.copyObject(result, true) : this.copy(result);
    }
    const fields = {};
    const put = (key: string, copy: unknown): void => setField(fields, key, copy);
    if (kind === 'Object') this.copyFields(value, put);
    else if (kind === 'Error') this.copyError(value, put);
    else this.refuse(`of type ${kind}, which JSON lacks`, 'Convert it, or see if the cbor codec carries it');
    return fields;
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

export function decodeJson(bytes: Uint8Array, nesting: number): unknown {
  if (bytes.length === 0) return undefined;
  checkNesting(bytes, Math.min(nesting, MAX_NESTING));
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

/** JSON in UTF-8. It refuses what JSON would turn to junk; docs/codecs.md has the table. */
export const json: Codec = {
  name: 'json',
  encode: (value) => encodeJson(value, WIDEST_LIMITS),
  decode: (bytes) => decodeJson(bytes, MAX_NESTING),
};
