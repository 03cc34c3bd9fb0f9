import { ChanmeshError } from '@chanmesh/router/base';
import { concat, NO_BYTES } from './memory.js';
import { asFields, decodeFields, encodeFields, type Fields } from './reason.js';
import { type Role, ROLES } from './settings.js';
import type { Ticket } from './terms.js';

export const VERSION = 1;
/** The line ends make a text-based server answer, and so fail, at once. */
export const MAGIC = Uint8Array.from('chanmesh\r\n\r\n', (char) => char.charCodeAt(0));
const LONGEST_MESSAGE = 32 * 1024;
/** Parsed, a value such as `{}` takes twenty times its bytes. */
const MOST_VALUES = 256;
const LONGEST_TICKET = 256;

export interface Hello {
  readonly role: Role;
  readonly codec: string | undefined;
  readonly transforms: readonly string[];
  readonly greeting: unknown;
  readonly token: string | undefined;
  readonly nonce: string | undefined;
  readonly resume: Ticket | undefined;
}

export interface Accept {
  readonly messageSize: number;
  readonly nesting: number;
  readonly heartbeat: number;
  readonly resumeTimeout: number;
  readonly ticket: Ticket;
}

/** JSON after its length in two bytes. */
export function frameMessage(fields: Fields): Uint8Array {
  const json = encodeFields(fields);
  if (json.length > LONGEST_MESSAGE) {
    throw new ChanmeshError(
      'ERR_HANDSHAKE',
      `A handshake message is longer than ${LONGEST_MESSAGE} bytes. Use a shorter token or router name.`,
    );
  }
  return concat([Uint8Array.of(json.length >>> 8, json.length), json], json.length + 2);
}

/** Finds the handshake messages in the first bytes of a connection. */
export class HandshakeReader {
  unread: Uint8Array = NO_BYTES;
  private sawMagic = false;

  push(chunk: Uint8Array): void {
    const { unread } = this;
    this.unread = unread.length === 0 ? chunk : concat([unread, chunk], unread.length + chunk.length);
  }

  /** The next message with its framed bytes, or undefined until it is all there. */
  next(): { fields: Fields; bytes: Uint8Array } | undefined {
    if (!this.sawMagic) {
      const start = this.unread.subarray(0, MAGIC.length);
      if (start.some((byte, index) => byte !== MAGIC[index])) throw notAPeer(this.unread);
      if (start.length < MAGIC.length) return undefined;
      this.sawMagic = true;
      this.unread = this.unread.subarray(MAGIC.length);
    }
    const { unread } = this;
    if (unread.length < 2) return undefined;
    const length = (unread[0]! << 8) | unread[1]!;
    if (length > LONGEST_MESSAGE) throw badHandshake('a message is too long');
    if (unread.length < 2 + length) return undefined;
    this.unread = unread.subarray(2 + length);
    const fields = decodeFields(unread.subarray(2, 2 + length));
    if (!fields) throw badHandshake('a message is not a JSON object');
    if (countValues(fields) > MOST_VALUES)
      throw badHandshake(`a message has more than ${MOST_VALUES} values`);
    return { fields, bytes: unread.subarray(0, 2 + length) };
  }
}

export function parseHello(fields: Fields): Hello {
  const { versions, role, transforms, greeting } = fields;
  if (!Array.isArray(versions)) throw badHandshake('it names no versions');
  if (!versions.includes(VERSION)) {
    const theirs = versions.filter((version) => typeof version === 'number').slice(0, 8);
    throw new ChanmeshError(
      'ERR_VERSION',
      `One end speaks protocol version ${VERSION} and the other ${theirs.join(' or ')}. Upgrade the older one.`,
    );
  }
  if (!ROLES.includes(role as Role)) throw badHandshake('its role is unknown');
  if (!Array.isArray(transforms) || !transforms.every((name) => typeof name === 'string')) {
    throw badHandshake('transforms is not a list of names');
  }
  return {
    role: role as Role,
    codec: role === 'listener' ? undefined : text(fields, 'codec'),
    transforms,
    greeting,
    token: fields.token === undefined ? undefined : text(fields, 'token'),
    nonce: fields.nonce === undefined ? undefined : text(fields, 'nonce'),
    resume: fields.resume === undefined ? undefined : parseTicket(fields.resume),
  };
}

export function parseAccept(fields: Fields): Accept {
  const limits = asFields(fields.limits) ?? {};
  return {
    messageSize: count(limits, 'messageSize', 1),
    nesting: count(limits, 'nesting', 1),
    heartbeat: count(fields, 'heartbeat'),
    resumeTimeout: count(fields, 'resumeTimeout'),
    ticket: parseTicket(fields.ticket),
  };
}

/** How far the peer has read a link that resumes. A peer that keeps no part of a packet leaves `partial` out. */
export function parseResumePoint(fields: Fields): { received: number; partial: number } {
  return {
    received: count(fields, 'received'),
    partial: fields.partial === undefined ? 0 : count(fields, 'partial'),
  };
}

/** A whole number. `null`, which is how JSON writes Infinity, means no limit. */
function count(fields: Fields, key: string, least = 0): number {
  const value = fields[key];
  if (value === null) return Infinity;
  if (typeof value === 'number' && Number.isInteger(value) && value >= least) return value;
  throw badHandshake(`${key} is not a whole number of at least ${least}`);
}

export function badHandshake(what: string): ChanmeshError {
  return new ChanmeshError('ERR_HANDSHAKE', `The handshake is malformed: ${what}.`);
}

function parseTicket(value: unknown): Ticket {
  const fields = asFields(value) ?? {};
  const [id, key] = [text(fields, 'id'), text(fields, 'key')];
  if (id.length + key.length > LONGEST_TICKET) throw badHandshake('its ticket is too long');
  return { id, key };
}

/** Stops soon after it has passed the limit. */
function countValues(fields: Fields): number {
  let values: unknown[] = [fields];
  for (let at = 0; at < values.length && values.length <= MOST_VALUES; at++) {
    const value = values[at];
    if (typeof value === 'object' && value !== null) values = values.concat(Object.values(value));
  }
  return values.length;
}

function text(fields: Fields, key: string): string {
  const value = fields[key];
  if (typeof value === 'string') return value;
  throw badHandshake(`${key} is not a string`);
}

/** Guesses what the stranger is. Its bytes are never quoted: they may hold somebody's credentials. */
function notAPeer(bytes: Uint8Array): ChanmeshError {
  let advice = 'Check the address and the port.';
  if (/^(HTTP|GET |POST|HEAD)/.test(String.fromCharCode(...bytes.subarray(0, 4)))) {
    advice = 'It speaks HTTP; use a ws:// URL, or an http:// one, at both ends.';
  } else if ((bytes[0] === 0x15 || bytes[0] === 0x16) && bytes[1] === 3) {
    advice = 'It speaks TLS; use a tls:// URL at both ends.';
  }
  return new ChanmeshError('ERR_HANDSHAKE', `The other end is not a chanmesh peer. ${advice}`);
}
