// Rewrites the values that cbor-x would lose or change, and restores them after decoding.
import { Tag } from 'cbor-x/index-no-eval';
import * as format from './cbor-format.js';
import { fillCollection } from './collections.js';
import { undecodable } from './limits.js';
import { type Fields, kindOf, setField, Walk } from './walk.js';

const utf8Encoder = new TextEncoder();
const utf8Decoder = new TextDecoder('utf-8', { ignoreBOM: true });
const SURROGATE = /[\ud800-\udfff]/;
const BIGINT_BOUND = 1n << BigInt(8 * format.MAX_BIGINT_BYTES);
const ERROR_CLASSES = [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];

/** In the copy a Map stands for an object, since cbor-x writes any key of a Map faithfully. */
export class CborWalk extends Walk {
  copy(value: unknown): unknown {
    switch (typeof value) {
      case 'string':
        this.count(value.length);
        return safeText(value);
      case 'number':
        return Object.is(value, -0) ? new Tag(0, format.MINUS_ZERO_TAG) : value;
      case 'bigint':
        if (value < BIGINT_BOUND && value >= -BIGINT_BOUND) return value;
        return this.refuse(`a bigint of over ${format.MAX_BIGINT_BYTES} bytes`, 'Send it as bytes');
      case 'function':
      case 'symbol':
        return this.refuse(`a ${typeof value}`);
      case 'object':
        return value && this.copyObject(value);
      default:
        return value;
    }
  }

  private copyObject(value: object): unknown {
    if (Array.isArray(value)) return this.copyItems(value, value);
    const kind = kindOf(value);
    switch (kind) {
      case 'Object':
      case 'Error': {
        const fields = new Map<unknown, unknown>();
        const put = (key: string, copy: unknown): void => void fields.set(safeText(key), copy);
        if (kind === 'Object') this.copyFields(value, put);
        else this.copyError(value, put);
        return kind === 'Object' ? fields : new Tag(fields, format.ERROR_TAG);
      }
      case 'Date': {
        const time = (value as Date).getTime();
        // Beyond this, a float of seconds can be off by a millisecond.
        return Math.abs(time) > 2 ** 50
          ? new Tag(time, format.FAR_DATE_TAG)
          : new Tag(time / 1000, format.DATE_TAG);
      }
      case 'Map':
        return new Tag(this.copyItems(value, [...(value as Map<unknown, unknown>)].flat()), format.MAP_TAG);
      case 'Set':
        return new Tag(this.copyItems(value, [...(value as Set<unknown>)]), format.SET_TAG);
      case 'ArrayBuffer':
        return new Tag(this.bytesOf(new Uint8Array(value as ArrayBuffer)), format.ARRAY_BUFFER_TAG);
      case 'Uint8Array':
        return this.bytesOf(value as Uint8Array);
    }
    const [tag] = format.TYPED_ARRAYS.get(kind) ?? this.refuse(`of type ${kind}`);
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
    const object = {};
    for (const [key, field] of value) setField(object, restore(key) as string, restore(field));
    return object;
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

function restoreError({ name, message, ...fields }: Fields): Error {
  // The decoder's own stack would mislead, and is slow to capture.
  const { stackTraceLimit } = Error as { stackTraceLimit?: number };
  if (stackTraceLimit) Reflect.set(Error, 'stackTraceLimit', 0);
  const ErrorClass = ERROR_CLASSES.find((candidate) => candidate.name === name) ?? Error;
  const error = new ErrorClass(typeof message === 'string' ? message : '');
  if (stackTraceLimit) Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  if (typeof name === 'string' && name !== error.name) setField(error, 'name', name, false);
  for (const [key, field] of Object.entries(fields)) setField(error, key, field, key !== 'cause');
  return error;
}
