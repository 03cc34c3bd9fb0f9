import { ChanmeshError } from '../errors.js';
import type { Id, Kind } from './id.js';
import type { Matcher } from './id-index.js';
import { createKind, type IdKind, MAX_WIRE_ID_LENGTH, quote } from './kind.js';

export interface IdKindDefinition<Name extends string, Value> {
  /** Linked routers must use kinds of the same name. */
  readonly name: Name;
  /** Returns the canonical form of `value`, as plain JSON data, or throws. It also checks what peers send. */
  parse(value: unknown): Value;
  /** Text that differs for any two values. The default is JSON. */
  format?(value: Value): string;
  /** Whether `value` stands for many ids, and so can only receive. */
  isPattern?(value: Value): boolean;
  /** Throwing counts as no match. */
  matches?(pattern: Value, concrete: Value): boolean;
}

const RESERVED_NAMES = ['sys', 'int', 'str', 'msg', 'path'];
const MAX_DEPTH = 32;

/** Makes a kind of id with its own values and, if it has patterns, its own matching. */
export function defineIdKind<const Name extends string, Value>(
  definition: IdKindDefinition<Name, Value>,
): IdKind<Kind<Name, Value>> {
  checkDefinition(definition);
  return createKind<Kind<Name, Value>>({
    name: definition.name,
    parse: (value) => frozenCopy(definition.parse(value)),
    format(value) {
      const text = definition.format ? definition.format(value) : JSON.stringify(value);
      if (typeof text !== 'string') throw new TypeError("the kind's format must return a string");
      return text;
    },
    isPattern: (value) => Boolean(definition.isPattern?.(value)),
    createMatcher: definition.matches && (() => new PairwiseMatcher(definition)),
  });
}

function checkDefinition(definition: unknown): void {
  const refuse = (problem: string): never => {
    throw new ChanmeshError('ERR_INVALID_ARGUMENT', `defineIdKind: ${problem}.`);
  };
  const { name, parse, format, isPattern, matches } = (definition ?? {}) as Record<string, unknown>;
  if (typeof name !== 'string' || !/^[\w.@/-]{1,64}$/.test(name)) {
    refuse(`name must be 1 to 64 letters, digits or any of _ . @ / -, but is ${quote(name)}`);
  } else if (RESERVED_NAMES.includes(name)) {
    refuse(`the name ${quote(name)} belongs to a built-in kind; choose another`);
  }
  if (typeof parse !== 'function') refuse('parse must be a function');
  for (const [key, method] of Object.entries({ format, isPattern, matches })) {
    if (method !== undefined && typeof method !== 'function') refuse(`${key} must be a function`);
  }
  if (!isPattern !== !matches) refuse('give both isPattern and matches, or neither');
}

/** Copies JSON data with its keys sorted, so that equal values have equal JSON. Refuses what JSON would alter. */
function frozenCopy<Value>(value: Value): Value {
  const tooLarge = `its JSON is over the limit of ${MAX_WIRE_ID_LENGTH} characters`;
  let items = 0;
  const copy = (item: unknown, depth: number): unknown => {
    if (++items > MAX_WIRE_ID_LENGTH) throw new RangeError(tooLarge);
    if (item === null || typeof item === 'string' || typeof item === 'boolean') return item;
    if (Number.isFinite(item)) return item === 0 ? 0 : item;
    if (depth === MAX_DEPTH) throw new RangeError(`it is nested more than ${MAX_DEPTH} deep`);
    if (Array.isArray(item)) return Object.freeze(Array.from(item, (child) => copy(child, depth + 1)));
    if (!isPlainObject(item)) {
      throw new TypeError(
        "the kind's parse must return plain JSON data, without undefined, NaN or instances",
      );
    }
    const keys = Object.keys(item).filter((key) => item[key] !== undefined);
    return Object.freeze(Object.fromEntries(keys.sort().map((key) => [key, copy(item[key], depth + 1)])));
  };
  const result = copy(value, 0);
  if (JSON.stringify(result).length > MAX_WIRE_ID_LENGTH) throw new RangeError(tooLarge);
  return result as Value;
}

/** True also for a plain object from another realm. */
function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Asks the kind about each distinct candidate, since nothing is known of its structure. */
class PairwiseMatcher<K extends Kind> implements Matcher<K> {
  readonly #patterns = new Map<string, K['value']>();
  readonly #concrete = new Map<string, K['value']>();
  readonly #definition: IdKindDefinition<K['name'], K['value']>;

  constructor(definition: IdKindDefinition<K['name'], K['value']>) {
    this.#definition = definition;
  }

  add(id: Id<unknown, K>): void {
    (id.isPattern ? this.#patterns : this.#concrete).set(id.toString(), id.value);
  }

  delete(id: Id<unknown, K>): void {
    (id.isPattern ? this.#patterns : this.#concrete).delete(id.toString());
  }

  *patternsMatching(concrete: Id<unknown, K>): Iterable<string> {
    for (const [text, pattern] of this.#patterns) if (this.#matches(pattern, concrete.value)) yield text;
  }

  *concreteMatchedBy(pattern: Id<unknown, K>): Iterable<string> {
    for (const [text, concrete] of this.#concrete) if (this.#matches(pattern.value, concrete)) yield text;
  }

  #matches(pattern: K['value'], concrete: K['value']): boolean {
    try {
      return Boolean(this.#definition.matches?.(pattern, concrete));
    } catch {
      return false;
    }
  }
}
