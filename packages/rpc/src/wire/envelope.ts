// A call and its one reply, as docs/internals/wire-calls.md describes them.
import { ChanmeshError, headersOf, type MessageHeaders, valueOf } from '@chanmesh/router/base';
import { CANCEL, RESET } from './notes.js';
import type { WireError } from './wire-error.js';

export const REPLY = 0;
export const FAILURE = 1;

/** The channels in a value. Each stands there as the string `mark + number`; a credit of 0 means an iterable. */
export type Manifest = [mark: string, ...channels: [number: number, credit: number][]];

export type CallEnvelope = [call: number, args?: unknown, manifest?: Manifest];

export type ReplyEnvelope =
  | [type: typeof REPLY, call: number, result?: unknown, manifest?: Manifest]
  | [type: typeof FAILURE, call: number, error: WireError, untaken?: true];

export interface PlainCall {
  readonly call: number;
  readonly args: unknown;
  readonly headers?: MessageHeaders | undefined;
}

export type PlainReply =
  | { readonly call: number; readonly ok: true; readonly result: unknown }
  | { readonly call: number; readonly ok: false; readonly error: WireError };

/** Whether `value` can number a call or a channel, or count credit. */
export function isSerial(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) > 0;
}

/** `call` is a positive whole number, unique among the unanswered calls of its line. */
export function makeCall(call: number, args: unknown): CallEnvelope {
  // JSON would turn an undefined item into null, so it is left off.
  return args === undefined ? [call] : [call, args];
}

export function makeReply(call: number, result: unknown): ReplyEnvelope {
  return result === undefined ? [REPLY, call] : [REPLY, call, result];
}

export function makeFailure(call: number, error: WireError): ReplyEnvelope {
  return [FAILURE, call, error];
}

/** Says that no server took the call. A caller that would wait for one makes it again. */
export function makeUntaken(call: number, error: WireError): ReplyEnvelope {
  return [FAILURE, call, error, true];
}

/** Fails all that is under way on a line. */
export function makeReset(error: WireError): unknown[] {
  return [RESET, 0, error];
}

/**
 * Reads a call for a path that carries one request and one reply. Throws `ERR_UNSUPPORTED` if it holds channels;
 * let that escape from `Target.push`, and the call rejects with it.
 */
export function parsePlainCall(given: unknown): PlainCall {
  const message = valueOf(given);
  if (message instanceof ChanmeshError) throw message;
  if (!Array.isArray(message) || !isSerial(message[0])) throw malformed('a call');
  if (message.length > 2) throw unsupported('The arguments hold an async iterable or a send end');
  return { call: message[0], args: message[1], headers: headersOf(given) };
}

/**
 * Reads a reply for such a path. Throws `ERR_UNSUPPORTED` for a result that holds channels, and for any other
 * note; let that escape from `Line.send`. A refused result is followed by a failure that says why.
 */
export function parsePlainReply(note: unknown): PlainReply {
  if (!Array.isArray(note)) throw malformed('a note');
  const [type, call, body] = note as unknown[];
  if (type !== REPLY && type !== FAILURE) throw unsupported('The note is not a reply');
  if (!isSerial(call)) throw malformed('a reply');
  if (type === REPLY) {
    if (note.length > 3) throw unsupported('The result holds an async iterable or a send end');
    return { call, ok: true, result: body };
  }
  if (typeof (body as Partial<WireError> | null)?.message !== 'string') throw malformed('a failure');
  return { call, ok: false, error: body as WireError };
}

/** The call that a caller's note gives up, if that is what the note does. */
export function cancelledCall(note: unknown): number | undefined {
  return Array.isArray(note) && note[0] === CANCEL && isSerial(note[1]) ? note[1] : undefined;
}

export function malformed(what: string): ChanmeshError {
  const message = `The other end sent ${what} that breaks the call protocol. Check that it runs chanmesh's rpc.`;
  return new ChanmeshError('ERR_PROTOCOL', message);
}

export function unsupported(what: string): ChanmeshError {
  const message = `${what}, but this bridge carries only one request and one reply. Send plain data, or use a link.`;
  return new ChanmeshError('ERR_UNSUPPORTED', message);
}
