import { ChanmeshError, checkKeys } from './errors.js';
import { printable } from './printable.js';

/** Texts that travel beside a message's value, such as a request id. Names and values take at most 8 KiB in all. */
export type MessageHeaders = Readonly<Record<string, string>>;

/** The last argument of `publish` and `trySend`. */
export interface HeaderOptions {
  /** Refused with `ERR_INVALID_ARGUMENT` unless all are strings, and with `ERR_TOO_LARGE` past 8 KiB of UTF-8. */
  readonly headers?: MessageHeaders;
}

export const MAX_HEADER_BYTES = 8192;

/** Travels in the place of a value that has headers, so that a message without them needs no room for any. */
export class WithHeaders {
  constructor(
    readonly value: unknown,
    readonly headers: MessageHeaders,
  ) {}
}

export function withHeaders(value: unknown, headers: MessageHeaders | undefined): unknown {
  return headers === undefined ? value : new WithHeaders(value, headers);
}

export function valueOf(message: unknown): unknown {
  return message instanceof WithHeaders ? message.value : message;
}

export function headersOf(message: unknown): MessageHeaders | undefined {
  return message instanceof WithHeaders ? message.headers : undefined;
}

/** Calls a user's function with a message. It gets a third argument only if there are headers. */
export function callWith<Second, Result>(
  handler: (value: unknown, second: Second, headers?: MessageHeaders) => Result,
  message: unknown,
  second: Second,
): Result {
  return message instanceof WithHeaders
    ? handler(message.value, second, message.headers)
    : handler(message, second);
}

/** A frozen copy, or `undefined` if there are none. */
export function checkHeaders(given: unknown): MessageHeaders | undefined {
  if (given === undefined) return undefined;
  if (!isPlain(given)) throw invalid('headers must be a plain object of strings.');
  const entries = Object.entries(given);
  let bytes = 0;
  for (const [name, value] of entries) {
    if (name === '') throw invalid('A header needs a name.');
    if (typeof value !== 'string')
      throw invalid(`The header "${printable(name.slice(0, 100))}" must be a string.`);
    bytes += utf8Length(name) + utf8Length(value);
    if (bytes <= MAX_HEADER_BYTES) continue;
    const message = `The headers take more than ${MAX_HEADER_BYTES} bytes. Put what is large in the value.`;
    throw new ChanmeshError('ERR_TOO_LARGE', message);
  }
  return entries.length === 0 ? undefined : Object.freeze(Object.fromEntries(entries) as MessageHeaders);
}

/** A method that is used as a callback gets further arguments, such as an index or an id, which are not options. */
export function headersIn(options: unknown): MessageHeaders | undefined {
  if (!isPlain(options)) return undefined;
  checkKeys('the last argument', options, ['headers']);
  return checkHeaders(options.headers);
}

function isPlain(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  // The object may be of another realm.
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Past the limit, the result is only known to be so. */
function utf8Length(text: string): number {
  let bytes = text.length;
  for (let index = 0; index < text.length && bytes <= MAX_HEADER_BYTES; index++) {
    const unit = text.charCodeAt(index);
    if (unit > 0x7f) bytes += unit < 0x800 || (unit & 0xf800) === 0xd800 ? 1 : 2;
  }
  return bytes;
}

function invalid(message: string): ChanmeshError {
  return new ChanmeshError('ERR_INVALID_ARGUMENT', message);
}
