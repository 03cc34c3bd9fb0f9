// The one rule for how an object travels. docs/reference/codecs.md states it; the codecs differ only in the forms that they have.
import { type LiveKind, liveKindOf } from '@chanmesh/router/base';
import type { Fields } from './fields.js';

interface Convertible {
  readonly toJSON?: unknown;
  readonly [Symbol.toStringTag]?: unknown;
}

export type Form =
  /** An array, a typed array, an ArrayBuffer, a Date, a Map, a Set or an Error, by its built-in name. */
  | { readonly builtIn: string }
  /** Its own enumerable fields, or what its `toJSON` returns. */
  | 'fields'
  | 'toJSON'
  | Refusal;

export interface Refusal {
  readonly what: string;
  readonly advice: string;
}

const USE_CALLS =
  'To give the other side a way to send or to read, pass it in a call, or pass an end of channel(); both are in chanmesh/rpc';
const LIVE: Readonly<Record<LiveKind, Refusal>> = {
  handle: { what: 'a handle, which works only where it was made', advice: USE_CALLS },
  'async iterable': { what: 'an async iterable', advice: USE_CALLS },
  Observable: { what: 'an Observable', advice: USE_CALLS },
  promise: { what: 'a promise', advice: 'Await it first' },
  iterator: { what: 'an iterator', advice: 'Spread it into an array' },
};

/** A private field in the source of a class, or what compilers put in its place. */
const PRIVATE_STATE = /[\s.;{}]#[\p{L}_$]|(?:\.set|[pP]rivate\w*)\(this\b/u;
const ARRAY: Form = { builtIn: 'Array' };
const TYPED_ARRAY = Object.getPrototypeOf(Int8Array.prototype) as object;

/** An object that surely has the form `'fields'`, if it has any field at all. This is what short cuts ask. */
export function isPlainObject(value: unknown): value is Fields {
  return (
    typeof value === 'object' &&
    value !== null &&
    value.constructor === Object &&
    typeof (value as Convertible).toJSON !== 'function' &&
    (value as Convertible)[Symbol.toStringTag] === undefined
  );
}

/** An array that surely travels as one. */
export function isPlainArray(value: unknown): value is readonly unknown[] {
  return Array.isArray(value) && (value as Convertible).toJSON === undefined;
}

/** The name of a typed array's class, whichever realm made it and whatever its subclass claims. */
export function typedArrayName(value: unknown): string | undefined {
  return Reflect.get(TYPED_ARRAY, Symbol.toStringTag, value) as string | undefined;
}

/** As in `JSON.stringify`, what a `toJSON` returned is not `convertible` again. */
export function formOf(value: object, convertible: boolean): Form {
  if (isPlainObject(value)) {
    if (
      hasFields(value) ||
      (Object.getPrototypeOf(value) === Object.prototype && Reflect.ownKeys(value).length === 0)
    )
      return 'fields';
  } else if (isPlainArray(value)) return ARRAY;
  const typedArray = typedArrayName(value);
  if (typedArray) return { builtIn: typedArray };
  const tag = tagOf(value);
  if (tag === 'Date' || tag === 'Error' || (tag === 'ArrayBuffer' && 'byteLength' in value))
    return { builtIn: tag };
  const { toJSON } = value as Convertible;
  // Some polyfills give every Map and Set one.
  const polyfilled =
    toJSON === (Map.prototype as Convertible).toJSON || toJSON === (Set.prototype as Convertible).toJSON;
  if (convertible && typeof toJSON === 'function' && !polyfilled) return 'toJSON';
  if (Array.isArray(value)) return ARRAY;
  if (tag === 'Map' || tag === 'Set') return { builtIn: tag };

  const literal = isLiteral(value);
  if (literal && hasFields(value)) return 'fields';
  const refusal = refusalOfLive(value);
  if (refusal) return refusal;
  if (tag !== 'Object') return { what: `of type ${tag}`, advice: 'Send plain data instead' };
  if (hasFields(value) || !(Symbol.iterator in value || (!literal && hidesState(value)))) return 'fields';
  return {
    what: 'an object whose contents are not in fields of its own, and would arrive as {}',
    advice: 'Give it a toJSON, or send plain data',
  };
}

export function refusalOfLive(value: object): Refusal | undefined {
  const kind = liveKindOf(value);
  return kind && LIVE[kind];
}

function tagOf(value: object): string {
  return value instanceof Error ? 'Error' : Object.prototype.toString.call(value).slice(8, -1);
}

function hasFields(value: object): boolean {
  for (const key in value) if (Object.hasOwn(value, key)) return true;
  return false;
}

/** Whether it is an instance of no class, in whichever realm. */
function isLiteral(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === null || isObjectPrototype(prototype);
}

function isObjectPrototype(prototype: object): boolean {
  return Object.getPrototypeOf(prototype) === null && Object.hasOwn(prototype, 'isPrototypeOf');
}

/** For an instance with no fields: whether there is more to it than methods. */
function hidesState(instance: object): boolean {
  if (Reflect.ownKeys(instance).length > 0) return true;
  let prototype = Object.getPrototypeOf(instance) as object | null;
  for (
    ;
    prototype && !isObjectPrototype(prototype);
    prototype = Object.getPrototypeOf(prototype) as object | null
  ) {
    for (const [key, { value }] of Object.entries(Object.getOwnPropertyDescriptors(prototype))) {
      if (typeof value !== 'function') return true;
      if (key === 'constructor' && PRIVATE_STATE.test(Function.prototype.toString.call(value))) return true;
    }
  }
  return false;
}
