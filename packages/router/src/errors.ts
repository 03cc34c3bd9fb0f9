import { printable } from './printable.js';

/** Stable codes; docs/reference/errors.md says what each means. Later releases may add more. */
export type ErrorCode =
  | 'ERR_INVALID_ARGUMENT'
  | 'ERR_INVALID_ID'
  | 'ERR_ID_KIND'
  | 'ERR_WILDCARD_SENDER'
  | 'ERR_TYPE_MISMATCH'
  | 'ERR_SCHEMA'
  | 'ERR_CLOSED'
  | 'ERR_OVERFLOW'
  | 'ERR_HANDLER'
  | 'ERR_DISPATCH'
  | 'ERR_FILTER'
  | 'ERR_ENCODE'
  | 'ERR_DECODE'
  | 'ERR_TOO_LARGE'
  | 'ERR_LIMIT'
  | 'ERR_LINK_LOST'
  | 'ERR_MESSAGES_LOST'
  | 'ERR_SLOW_PEER'
  | 'ERR_SELF_LINK'
  | 'ERR_PROTOCOL'
  | 'ERR_HANDSHAKE'
  | 'ERR_VERSION'
  | 'ERR_CODEC'
  | 'ERR_AUTH'
  | 'ERR_RESUME_REFUSED'
  | 'ERR_TIMEOUT'
  | 'ERR_INVALID_URL'
  | 'ERR_ADDRESS_IN_USE'
  | 'ERR_LISTEN'
  | 'ERR_CONNECTION_REFUSED'
  | 'ERR_CONNECTION'
  | 'ERR_NO_RESPONDER'
  | 'ERR_NAME_TAKEN'
  | 'ERR_UNSUPPORTED';

/** What a `ChanmeshError` may carry beside its code and message. */
export interface ErrorDetails {
  /** The error, or other thrown value, that led to it. */
  readonly cause?: unknown;
  /** The id concerned, as text. */
  readonly id?: string;
  /** How many messages are, or may be, missing. */
  readonly count?: number;
}

/** Ends a message about something that looks like ours, but is not. */
export const SECOND_COPY =
  'It may be from a second copy of chanmesh: if two copies are installed, remove one ("npm dedupe").';

const BRAND = Symbol.for('chanmesh.error');

/** What chanmesh throws, rejects with and raises as a fault. Test its `code`; the message may change. */
export class ChanmeshError extends Error {
  /** The same for every code. */
  override readonly name = 'ChanmeshError';
  /** What went wrong. A code keeps its meaning from one release to the next. */
  readonly code: ErrorCode;
  /** The id concerned, as text. */
  declare readonly id?: string;
  /** How many messages are, or may be, missing. */
  declare readonly count?: number;

  /** For code of your own, such as a codec or a connection, that reports in chanmesh's terms. */
  constructor(code: ErrorCode, message: string, { cause, id, count }: ErrorDetails = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    if (id !== undefined) this.id = id;
    if (count !== undefined) this.count = count;
  }

  /** @internal */
  get [BRAND](): true {
    return true;
  }

  /** @internal Errors from a second copy of this package are instances too. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    if (this === ChanmeshError) return typeof value === 'object' && value !== null && BRAND in value;
    return Function.prototype[Symbol.hasInstance].call(this, value);
  }
}

/** The message of anything thrown. Never throws itself. */
export function messageOf(thrown: unknown): string {
  try {
    const message = (thrown as { message?: unknown } | null | undefined)?.message;
    return typeof message === 'string' ? message : String(thrown);
  } catch {
    return 'an unprintable value';
  }
}

/** What holds the fields that an error lets others see: the result of its `toJSON`, if it has one. Never throws. */
export function shownBy(error: object): object {
  try {
    const { toJSON } = error as { toJSON?: unknown };
    const shown: unknown = typeof toJSON === 'function' ? toJSON.call(error) : error;
    return typeof shown === 'object' && shown !== null ? shown : {};
  } catch {
    return {};
  }
}

/** Returns `value` if it is a whole number from `least` up, or Infinity; else throws, naming the option. */
export function checkCount(option: string, value: number, least = 0): number {
  if (value >= least && (Number.isInteger(value) || value === Infinity)) return value;
  throw new ChanmeshError(
    'ERR_INVALID_ARGUMENT',
    `${option} must be a whole number of at least ${least}, but is ${typeof value === 'string' ? 'a string' : messageOf(value)}.`,
  );
}

/** Returns `value` if it is one of `choices`; else throws, naming the option. */
export function checkChoice<const T extends string>(option: string, value: T, choices: readonly T[]): T {
  if (choices.includes(value)) return value;
  throw new ChanmeshError(
    'ERR_INVALID_ARGUMENT',
    `${option} must be one of ${choices.join(', ')}, but is ${messageOf(value)}.`,
  );
}

/** Throws unless `given` is an object with only `known` keys: a misspelt guard must not pass for an absent one. */
export function checkKeys(what: string, given: unknown, known: readonly string[]): void {
  // An empty array, an Error or a Response has no keys either, and must not pass for `{}`.
  if (Object.prototype.toString.call(given) !== '[object Object]') {
    throw new ChanmeshError(
      'ERR_INVALID_ARGUMENT',
      `${what} must be a plain object, such as { ${known[0]}: ... }.`,
    );
  }
  const unknown = Object.keys(given as object).find((key) => !known.includes(key));
  if (unknown === undefined) return;
  throw new ChanmeshError(
    'ERR_INVALID_ARGUMENT',
    `Unknown key "${printable(unknown)}" in ${what}. Use one of ${known.join(', ')}.`,
  );
}
