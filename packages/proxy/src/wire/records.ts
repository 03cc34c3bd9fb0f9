// The records of a `held` message. docs/internals/wire-state.md gives their layout.
import { ByteReader, ByteWriter, malformed } from '@chanmesh/link/extension';
import { type Claims, readClaims, writeClaims } from './claims.js';
import { isRouterName } from './greeting.js';
import { MAX_LIST_LENGTH } from './op-format.js';

/** The most bytes that a held value may take. */
export const MAX_HELD_BYTES = 64 * 1024;
export const NO_RECORDS = new Uint8Array(0);
/** What a pack of one value adds to it. */
const PACK_OVERHEAD = 8;
/** The memory budget is looked at between messages, so each must be small. */
const MAX_RECORDS_BYTES = 256 * 1024;
const [WITHDRAWN, ENDED, FIRST_VERSION] = [0, 1, 2];

/** An entry as one router offers it to another. */
export interface Held {
  readonly label: number;
  readonly version: number;
  readonly key: string;
  readonly name: string;
  readonly type: string;
  /** The routers before the one that sends it, origin first. */
  readonly path: readonly string[];
  readonly claims: Claims | undefined;
  readonly value: Uint8Array;
}

export interface RecordEvents {
  /** Its `value` is a view of the message. */
  held(record: Held): void;
  /** With `ended` its holder has closed; without, there may be another way to it. */
  withdrawn(label: number, ended: boolean): void;
}

const scratch = new ByteWriter();

export function encodeHeld({ label, version, key, name, type, path, claims, value }: Held): Uint8Array {
  const writer = scratch
    .reset()
    .uint(label)
    .uint(FIRST_VERSION + version);
  writer.text(key).text(name).text(type).uint(path.length);
  for (const router of path) writer.text(router);
  writeClaims(writer, claims).uint(value.length).bytes(value);
  return writer.buffer.slice(0, writer.length);
}

export function writeWithdrawal(writer: ByteWriter, label: number, ended: boolean): void {
  writer.uint(label).uint(ended ? ENDED : WITHDRAWN);
}

export function readRecords(bytes: Uint8Array, events: RecordEvents): void {
  if (bytes.length > MAX_RECORDS_BYTES) throw malformed('it has too many held entries at once');
  const reader = new ByteReader(bytes);
  while (reader.remaining > 0) {
    const [label, kind] = [reader.uint(), reader.uint()];
    if (kind < FIRST_VERSION) {
      events.withdrawn(label, kind === ENDED);
      continue;
    }
    const [key, name, type, length] = [reader.text(), reader.text(), reader.text(), reader.uint()];
    const path: string[] = [];
    while (path.length < Math.min(length, MAX_LIST_LENGTH)) path.push(reader.text());
    const claims = readClaims(reader);
    const value = reader.bytes(reader.uint());
    if (!isRouterName(key) || path.length < length || !path.every(isRouterName) || type.length > 256)
      throw malformed('a held entry is bad');
    if (value.length > MAX_HELD_BYTES + PACK_OVERHEAD) throw malformed('a held value is too large');
    events.held({
      label,
      version: kind - FIRST_VERSION,
      key,
      name,
      type,
      path,
      claims,
      value,
    });
  }
}
