import { ChanmeshError, type ErrorCode, messageOf, printable } from '@chanmesh/router/base';

const LONGEST_REASON = 1000;

export type Fields = Readonly<Record<string, unknown>>;

/** Why one end refuses or closes, as it is told to the other. */
export function reasonFor(error: ChanmeshError): Fields {
  return { code: error.code, message: error.message.slice(0, LONGEST_REASON) };
}

/** The peer's reason as an error of ours. A code from a later release is kept. */
export function errorFromReason(lead: string, { code, message }: Fields): ChanmeshError {
  const wellFormed = typeof code === 'string' && /^ERR_[A-Z_]{1,40}$/.test(code);
  const text =
    typeof message === 'string' ? printable(message.slice(0, LONGEST_REASON)) : 'No reason was given.';
  return new ChanmeshError(wellFormed ? (code as ErrorCode) : 'ERR_PROTOCOL', `${lead}: ${text}`);
}

/** `thrown` if it has a code already; else an error with `code` that wraps it. */
export function coded(thrown: unknown, code: ErrorCode, lead: string): ChanmeshError {
  if (thrown instanceof ChanmeshError) return thrown;
  return new ChanmeshError(code, `${lead}: ${printable(messageOf(thrown))}`, { cause: thrown });
}

export function encodeFields(fields: Fields): Uint8Array {
  return new TextEncoder().encode(JSON.stringify(fields));
}

/** A JSON object, or undefined. The parser's own error is dropped, because it quotes the input. */
export function decodeFields(bytes: Uint8Array): Fields | undefined {
  try {
    return asFields(JSON.parse(new TextDecoder().decode(bytes)));
  } catch {
    return undefined;
  }
}

export function asFields(value: unknown): Fields | undefined {
  return typeof value === 'object' && value !== null && !Array.isArray(value) ? (value as Fields) : undefined;
}
