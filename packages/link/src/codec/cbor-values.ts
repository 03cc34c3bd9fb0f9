// Rewrites the values that cbor-x would lose or change, and restores them after decoding.
import { Tag } from 'cbor-x/index-no-eval';
import * as format from './cbor-format.js';
import { fillCollection } from './collections.js';
import { type Fields, isDigit, keepSparse, objectOf, setField } from './fields.js';
import { undecodable } from './limits.js';
import { Walk } from './walk.js';

const utf8Encoder = new TextEncoder();
const utf8Decoder = new TextDecoder('utf-8', { ignoreBOM: true });
const SURROGATE = /[\ud800-\udfff]/;
const BIGINT_BOUND = 1n << BigInt(8 * format.MAX_BIGINT_BYTES);
const ERROR_CLASSES = [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];

/** In the copy a Map stands for an object, since cbor-x writes any key of a Map faithfully. */
export class CborWalk extends Walk {
  protected copyPrimitive(value: unknown): unknown {
    switch (typeof value) {
      case 'string':
        this.count(value.length);
        return safeText(value);
      case 'number':
        return Object.is(value, -0) ? new Tag(0, format.MINUS_ZERO_TAG) : value;
      case 'bigint':
        if (value < BIGINT_BOUND && value >= -BIGINT_BOUND) return value;
        return this.refuse(`a bigint of over ${format.MAX_BIGINT_BYTES} bytes`, 'Send it as bytes');
      default:
        return value;
    }
  }

  protected copyRecord(value: object, isError: boolean): unknown {
    const fields = new Map<unknown, unknown>();
    const put = (key: string, copy: unknown): void => void fields.set(safeText(key), copy);
    if (isError) this.copyError(value, put);
    else this.copyFields(value, put);
    return isError ? new Tag(fields, format.ERROR_TAG) : fields;
  }

  protected copyBuiltIn(value: object, name: string): unknown {
    switch (name) {
      case 'Date': {
        const time = (value as Date).getTime();
        // Beyond this, a float of seconds can be off by a millisecond.
        return Math.abs(time) > 2 ** 50
          ? new Tag(time, format.FAR_DATE_TAG)
          : new Tag(time / 1000, format.DATE_TAG);
      }
      case 'Map': {
        const items: unknown[] = [];
        for (const [key, item] of value as Map<unknown, unknown>) items.push(key, item);
        return new Tag(this.copyItems(value, items), format.MAP_TAG);
      }
      case 'Set':
        return new Tag(this.copyItems(value, [...(value as Set<unknown>)]), format.SET_TAG);
      case 'ArrayBuffer':
        return new Tag(this.bytesOf(new Uint8Array(value as ArrayBuffer)), format.ARRAY_BUFFER_TAG);
      case 'Uint8Array':
        return this.bytesOf(value as Uint8Array);
    }
    const [tag] = format.TYPED_ARRAYS.get(name) ?? this.refuse(`of type ${name}`);
    return new Tag(this.bytesOf(value as ArrayBufferView), tag);
  }

  private bytesOf({ buffer, byteOffset, byteLength }: ArrayBufferView): Uint8Array {
    this.count(byteLength);
    return new Uint8Array(buffer, byteOffset, byteLength);
  }
}

function safeText(text: string): string | Tag {
  if (text.charCodeAt(0) === format.BYTE_ORDER_MARK) {
    return new Tag(utf8Encoder.encode(text), format.MARKED_TEXT_TAG);
  }
  // cbor-x writes invalid UTF-8 for half of a surrogate pair.
  return SURROGATE.test(text) ? utf8Decoder.decode(utf8Encoder.encode(text)) : text;
}

/** Finishes what cbor-x decoded from scanned bytes, in place where it can. */
export function restore(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++) value[index] = restore(value[index]);
  } else if (value instanceof Tag) {
    return restoreTagged(value.tag, restore(value.value));
  } else if (value instanceof Map) {
    return objectOf(Array.from(value, ([key, field]) => [restore(key) as string, restore(field)]));
  } else if (Object.getPrototypeOf(value) === Object.prototype) {
    for (const [key, field] of Object.entries(value)) setField(value, key, restore(field));
  }
  return value;
}

function restoreTagged(tag: number, content: unknown): unknown {
  switch (tag) {
    case format.ERROR_TAG:
      return restoreError(content as Fields);
    case format.MAP_TAG: {
      const items = content as unknown[];
      const map = new Map<unknown, unknown>();
      fillCollection(items.length / 2, (index) => map.set(items[2 * index], items[2 * index + 1]));
      return map;
    }
    case format.SET_TAG: {
      const items = content as unknown[];
      const set = new Set<unknown>();
      fillCollection(items.length, (index) => set.add(items[index]));
      return set;
    }
    case format.ARRAY_BUFFER_TAG:
      return (content as Uint8Array).buffer;
    case format.FAR_DATE_TAG:
      return new Date(content as number);
    case format.MINUS_ZERO_TAG:
      return -0;
    case format.MARKED_TEXT_TAG:
      return utf8Decoder.decode(content as Uint8Array);
    default:
      throw undecodable(`tag ${tag} is not supported`);
  }
}

function restoreError(fields: Fields): Error {
  const { name, message } = fields;
  // The decoder's own stack would mislead, and is slow to capture.
  const { stackTraceLimit } = Error as { stackTraceLimit?: number };
  if (stackTraceLimit) Reflect.set(Error, 'stackTraceLimit', 0);
  const ErrorClass = ERROR_CLASSES.find((candidate) => candidate.name === name) ?? Error;
  const error = new ErrorClass(typeof message === 'string' ? message : '');
  if (stackTraceLimit) Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  if (typeof name === 'string' && name !== error.name) setField(error, 'name', name, false);
  const keys = Object.keys(fields).filter((key) => key !== 'name' && key !== 'message');
  if (isDigit(keys[0]?.charCodeAt(0))) keepSparse(error);
  for (const key of keys) setField(error, key, fields[key], key !== 'cause');
  return error;
}
