// A message's headers as NATS headers. Ordinary ones go as they are, and the rest as JSON in one of the bridge's own.
import type { MessageHeaders } from '@chanmesh/router';
import { checkHeaders, MAX_HEADER_BYTES } from '@chanmesh/router/base';
import { headers as newHeaders, type MsgHdrs } from '@nats-io/nats-core';
import { fieldsIn } from './header-block.js';

const PACKED = 'Chanmesh-Headers';
const OWN_NAME = /^chanmesh-/i;

/** What every client reads back as it was written: a token of HTTP, and ASCII with no space at either end. */
const PLAIN_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const PLAIN_VALUE = /^(?! )[ -~]*(?<! )$/;
/** Servers and clients act on these, and some clients keep the status line under the first two. */
const RESERVED_NAME = /^(?:status|description|kv-operation|__proto__)$|^(?:nats|nmqtt|chanmesh)-/i;
/** Some servers find their directives anywhere among the headers, even inside a value. */
const DIRECTIVE = /(?:Nats|Nmqtt)-/;
const ESCAPED_IN_JSON = /[^ -~]|(?<=Nats|Nmqtt)-/g;

/** Clients take time with the square of the number of headers, so further ones are packed. */
const MAX_PLAIN = 128;
/** No headers within the limit take this much, however they are escaped. */
const MAX_BLOCK_BYTES = 16 * MAX_HEADER_BYTES;
/** The first line and the empty last one, and the `: ` and line end of each header. */
const BLOCK_OVERHEAD = 12;
const LINE_OVERHEAD = 4;

/** `size` is what they add to the message, in bytes. */
export function writeHeaders(given: MessageHeaders): { headers: MsgHdrs; size: number } {
  const plain: [string, string][] = [];
  const packed: [string, string][] = [];
  for (const entry of Object.entries(given))
    (plain.length < MAX_PLAIN && isOrdinary(...entry) ? plain : packed).push(entry);
  if (packed.length > 0)
    plain.push([PACKED, JSON.stringify(Object.fromEntries(packed)).replace(ESCAPED_IN_JSON, escapeUnit)]);
  const headers = newHeaders();
  let size = BLOCK_OVERHEAD;
  for (const [name, value] of plain) {
    headers.append(name, value);
    size += name.length + value.length + LINE_OVERHEAD;
  }
  return { headers, size };
}

/** `undefined` if there are none but the bridge's own. Throws if they are malformed or too large. */
export function readHeaders(block: Uint8Array): MessageHeaders | undefined {
  if (block.length > MAX_BLOCK_BYTES)
    throw new RangeError(`The headers take more than ${MAX_HEADER_BYTES} bytes.`);
  const { fields, malformed } = fieldsIn(block);
  if (malformed) throw new SyntaxError('A line of the headers is malformed.');
  const packed = fields.get(PACKED);
  const plain = [...fields].filter(([name]) => !OWN_NAME.test(name));
  // The plain ones come last, so that no sender can replace one that the server has added.
  return checkHeaders(Object.fromEntries(packed === undefined ? plain : [...unpack(packed), ...plain]));
}

function isOrdinary(name: string, value: string): boolean {
  if (!PLAIN_NAME.test(name) || !PLAIN_VALUE.test(value)) return false;
  return !RESERVED_NAME.test(name) && !DIRECTIVE.test(name) && !DIRECTIVE.test(value);
}

function escapeUnit(unit: string): string {
  return `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

function unpack(text: string): [string, string][] {
  try {
    return Object.entries(checkHeaders(JSON.parse(text)) ?? {});
  } catch (cause) {
    const message = `${PACKED} is not a JSON object of strings within ${MAX_HEADER_BYTES} bytes.`;
    throw new SyntaxError(message, { cause });
  }
}
