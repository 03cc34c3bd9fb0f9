import { ChanmeshError, checkChoice, checkKeys, messageOf, SECOND_COPY } from '../errors.js';
import { printable } from '../printable.js';
import { frozenCopy } from './frozen-copy.js';
import { Id, type IdOptions, type Kind, type Member } from './id.js';
import { IdIndex, type Matcher } from './id-index.js';
import { PairwiseMatcher } from './pairwise-matcher.js';

/** The most characters in the text of an id, of any kind. */
export const MAX_ID_LENGTH = 4096;
/** JSON spends up to six characters on one. */
const MAX_WIRE_ID_LENGTH = 6 * MAX_ID_LENGTH + 64;
const MAX_TYPE_LENGTH = 256;

/** Makes the ids of one kind. A router takes one as its `ids` option. */
export interface IdKind<K extends Kind> {
  /** The id with this value, for messages of type `T`. Throws `ERR_INVALID_ID` if the value is malformed. */
  <T = unknown>(value: K['value'], options?: IdOptions<T>): Id<T, K>;
  /** The kind's name, which each of its ids has as its `kind`. */
  readonly kind: K['name'];
}

/** What a kind does behind its public face. */
export interface KindRules<K extends Kind> {
  readonly name: K['name'];
  /** Returns the canonical, immutable value, or throws the reason why there is none. */
  parse(value: unknown): K['value'];
  format(value: K['value']): string;
  isPattern?(value: K['value']): boolean;
  /** A short cut: whether `value` is concrete, canonical, within the limits, and its own text. */
  isPlain?(value: unknown): boolean;
  /** Absent if the kind has no patterns. */
  createMatcher?(concreteTexts: () => Iterable<string>): Matcher<K>;
}

const rulesByKind = new WeakMap<object, unknown>();
let latest: { readonly kind: object; readonly rules: unknown } | undefined;
const NO_OPTIONS: IdOptions<never> = {};

/** Turns the function that makes a kind's ids into the kind. */
export function registerKind<K extends Kind, Make extends object>(
  rules: KindRules<K>,
  make: Make,
): Make & { readonly kind: K['name'] } {
  rulesByKind.set(make, rules);
  return Object.freeze(Object.assign(make, { kind: rules.name }));
}

export function createKind<K extends Kind>(rules: KindRules<K>): IdKind<K> {
  return registerKind(rules, <T>(value: K['value'], options?: IdOptions<T>) => makeId(rules, value, options));
}

export function makeId<T, K extends Kind>(
  rules: KindRules<K>,
  given: unknown,
  options?: IdOptions<T>,
  member: Member = 'local',
): Id<T, K> {
  const checked = options === undefined ? NO_OPTIONS : checkIdOptions(options);
  if (rules.isPlain?.(given)) return new Id<T, K>(rules.name, given, given as string, false, checked, member);
  try {
    const value = rules.parse(given);
    const text = rules.format(value);
    checkIdLength(text);
    return new Id<T, K>(rules.name, value, text, rules.isPattern?.(value) ?? false, checked, member);
  } catch (cause) {
    throw invalidId(rules.name, given, cause);
  }
}

/** For a text that the kind's `isPlain` would pass. */
export function plainId(kind: IdKind<Kind>, text: string, member: Member): Id {
  return new Id(kind.kind, text, text, false, NO_OPTIONS, member);
}

export function checkIdLength(text: string): void {
  if (text.length > MAX_ID_LENGTH) {
    throw new RangeError(`it has ${text.length} characters, and the limit is ${MAX_ID_LENGTH}`);
  }
}

/** The error for `given`, which `cause` explains. */
export function invalidId(kindName: string, given: unknown, cause: unknown): ChanmeshError {
  const reason = excerpt(messageOf(cause), 300).replace(/\.$/, '');
  return new ChanmeshError('ERR_INVALID_ID', `Invalid ${kindName} id ${quote(given)}: ${reason}.`, { cause });
}

/** A short, printable rendering of anything, for an error message. */
function quote(value: unknown): string {
  if (typeof value === 'function') return '(a function)';

  let text: string | undefined;
  try {
    if (typeof value === 'string' || typeof value === 'object') text = JSON.stringify(value);
  } catch {
    text = 'an object';
  }
  return excerpt(text ?? messageOf(value), 100);
}

function excerpt(text: string, length: number): string {
  return printable(text.length > length ? `${text.slice(0, length)}...` : text);
}

function checkIdOptions<T>(options: IdOptions<T>): IdOptions<T> {
  const refuse = (message: string): never => {
    throw new ChanmeshError('ERR_INVALID_ARGUMENT', message);
  };
  // An array with no items has always passed.
  checkKeys('the options of an id', Array.isArray(options) ? { ...options } : options, [
    'scope',
    'type',
    'schema',
  ]);
  const { scope, type, schema } = options;
  if (scope !== undefined) checkChoice('scope', scope, ['global', 'local', 'remote']);
  if (type !== undefined && (typeof type !== 'string' || type === '' || type.length > MAX_TYPE_LENGTH)) {
    refuse(`type must be a name of 1 to ${MAX_TYPE_LENGTH} characters, but is ${quote(type)}.`);
  }
  if (schema !== undefined && typeof schema?.['~standard']?.validate !== 'function') {
    refuse('schema must be a Standard Schema validator, such as one from zod or valibot.');
  }
  return { scope, type, schema };
}

function rulesOf<K extends Kind>(kind: IdKind<K>): KindRules<K> {
  if (latest !== undefined && kind === latest.kind) return latest.rules as KindRules<K>;
  const rules = rulesByKind.get(kind);
  if (rules !== undefined) return (latest = { kind, rules }).rules as KindRules<K>;
  if (typeof kind === 'function' && typeof kind.kind === 'string') {
    const message = `The kind of id ${quote(kind.kind)} is not one that this router knows. ${SECOND_COPY}`;
    throw new ChanmeshError('ERR_INVALID_ARGUMENT', message);
  }
  throw new ChanmeshError(
    'ERR_INVALID_ARGUMENT',
    `${quote(kind)} is not a kind of id. Pass pathId, strId, intId, msgId or a result of defineIdKind, without calling it.`,
  );
}

/** Returns an id of `kind` as it is, and makes one from a bare value. */
export function toId<K extends Kind>(kind: IdKind<K>, idOrValue: unknown): Id<unknown, K> {
  const rules = rulesOf(kind);
  if (typeof idOrValue !== 'object') return makeId(rules, idOrValue);
  const isOurs = idOrValue instanceof Id;
  if (!isOurs && !looksLikeId(idOrValue)) return makeId(rules, idOrValue);
  const id = idOrValue as Id<unknown, K>;
  if (!isOurs) return adopt(rules, id);
  if (id.kind === rules.name) return id;
  throw otherKind(rules.name, id);
}

/** Makes an id from a second copy of this package anew. */
function adopt<K extends Kind>(rules: KindRules<K>, id: Id<unknown, K>): Id<unknown, K> {
  if (id.kind === 'sys') throw invalidId('sys', id.value, `use this router's own sys ids. ${SECOND_COPY}`);
  if (id.kind !== rules.name) throw otherKind(rules.name, id);
  return makeId(rules, id.value, { scope: id.scope, type: id.type, schema: id.schema });
}

function otherKind(kindName: string, id: Id): ChanmeshError {
  return new ChanmeshError(
    'ERR_ID_KIND',
    `The id ${quote(id.toString())} is of kind ${id.kind}, but ${kindName} ids are in use here. Use one kind throughout; a router's ids option sets it.`,
    { id: id.toString() },
  );
}

function looksLikeId(value: object | null): value is Id {
  return (
    value !== null &&
    'isPattern' in value &&
    'member' in value &&
    // What a peer sends is plain data, and must not pass for an id.
    typeof value.toString === 'function' &&
    value.toString !== Object.prototype.toString
  );
}

export function idToWire(id: Id): string {
  return JSON.stringify(id.value);
}

/** Reads what `idToWire` wrote. Whatever is wrong with the text or the options, the error is ERR_INVALID_ID. */
export function idFromWire<K extends Kind, T = unknown>(
  kind: IdKind<K>,
  text: string,
  { scope, type, schema }: IdOptions<T>,
  member: Member,
): Id<T, K> {
  const rules = rulesOf(kind);
  try {
    if (typeof text !== 'string' || text.length > MAX_WIRE_ID_LENGTH) {
      throw new RangeError(`it must be JSON of at most ${MAX_WIRE_ID_LENGTH} characters`);
    }
    return makeId(rules, JSON.parse(text), { scope, type, schema }, member);
  } catch (cause) {
    if (cause instanceof ChanmeshError && cause.code === 'ERR_INVALID_ID') throw cause;
    throw invalidId(rules.name, text, cause);
  }
}

/** Whether a kind's values are strings that say all there is, so that they need no JSON around them. */
const isTextual = (kind: string): boolean => kind === 'path' || kind === 'str';

/** Like `idToWire`, but shorter where it can be. */
export function nameOf(id: Id): string {
  return isTextual(id.kind) ? (id.value as string) : idToWire(id);
}

/** Reads what `nameOf` wrote, as an id of another router. */
export function idFromName(kind: IdKind<Kind>, name: string, type: string | undefined): Id {
  if (!isTextual(kind.kind)) return idFromWire(kind, name, { type }, 'remote');
  return makeId(rulesOf(kind), name, type === undefined ? undefined : { type }, 'remote');
}

export function createIndex<K extends Kind, E>(kind: IdKind<K>): IdIndex<K, E> {
  const rules = rulesOf(kind);
  return new IdIndex((concreteTexts) => rules.createMatcher?.(concreteTexts));
}

/** What `defineIdKind` needs to know of a kind. Give both `isPattern` and `matches`, or neither. */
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

/** Makes a kind of id with its own values and, if it has patterns, its own matching. */
export function defineIdKind<const Name extends string, Value>(
  definition: IdKindDefinition<Name, Value>,
): IdKind<Kind<Name, Value>> {
  checkDefinition(definition);
  return createKind<Kind<Name, Value>>({
    name: definition.name,
    parse: (value) => frozenCopy(definition.parse(value), MAX_WIRE_ID_LENGTH),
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

export type { IdIndex };
