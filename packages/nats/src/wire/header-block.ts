// Reads the headers of a NATS message from their bytes. The client's own reader throws on a bad name, and takes time
// with the square of their number, so that one message could hold up the process for minutes.
import type { Msg } from '@nats-io/nats-core';

/** Where the client keeps a message's bytes. `hdr` is the length of the headers, or -1. */
interface ClientMsg extends Msg {
  readonly _msg?: { readonly hdr: number };
  readonly _rdata?: Uint8Array;
}

export interface HeaderFields {
  /** The values of a repeated name are joined with `, `. */
  readonly fields: Map<string, string>;
  /** Whether any line was no header. */
  readonly malformed: boolean;
}

const VERSION = 'NATS/1.0';
const NAME = /^[!-9;-~]+(?=:)/;
const utf8 = new TextDecoder();

/** `undefined` if the message has no headers. */
export function headerBlockOf(message: ClientMsg): Uint8Array | undefined {
  const length = message._msg?.hdr;
  if (length === -1) return undefined;
  if (length !== undefined && message._rdata) return message._rdata.subarray(0, length);
  // Another version of the client may keep them elsewhere.
  return (message.headers as { encode(): Uint8Array } | undefined)?.encode();
}

/** The status in the first line, or 0. */
export function statusIn(block: Uint8Array): number {
  return Number(/^NATS\/1\.0 +(\d{3})\b/.exec(utf8.decode(block.subarray(0, 32)))?.[1] ?? 0);
}

export function fieldsIn(block: Uint8Array): HeaderFields {
  const [first, ...lines] = utf8.decode(block).split('\r\n');
  const fields = new Map<string, string>();
  let malformed = block.length > 0 && !first!.startsWith(VERSION);
  for (const line of lines) {
    const name = NAME.exec(line)?.[0];
    if (name === undefined) {
      malformed ||= line !== '';
      continue;
    }
    const value = line.slice(name.length + 1).trim();
    fields.set(name, fields.has(name) ? `${fields.get(name)}, ${value}` : value);
  }
  return { fields, malformed };
}
