// The headers at the start of an item. docs/internals/wire-payloads.md describes them.
import { checkHeaders, MAX_HEADER_BYTES, type MessageHeaders, messageOf } from '@chanmesh/router/base';
import { ByteReader, ByteWriter } from '../bytes.js';
import { undecodable } from './limits.js';
import { HOLE, ItemCursor, VALUE, writeItemHead } from './pack-items.js';

/** JSON takes up to six bytes for one, and six more for each header. */
const LONGEST_TEXT = 12 * MAX_HEADER_BYTES;

/** JSON, unlike UTF-8, also carries half of a surrogate pair. */
export function encodeHeaders(headers: MessageHeaders): Uint8Array {
  const { buffer, length } = new ByteWriter(64).text(JSON.stringify(headers));
  return buffer.subarray(0, length);
}

/** Leaves `reader` at the value. */
export function readHeaders(reader: ByteReader): MessageHeaders | undefined {
  try {
    const text = reader.text();
    if (text.length > LONGEST_TEXT) throw new Error('they are too long');
    return checkHeaders(JSON.parse(text));
  } catch (thrown) {
    throw undecodable(`its headers are malformed: ${messageOf(thrown)}`);
  }
}

/** The same messages without their headers. It is `pack` itself if none has any. */
export function stripHeaders(pack: Uint8Array): Uint8Array {
  let stripped: Uint8Array | undefined;
  let [read, written] = [0, 0];
  for (const cursor = new ItemCursor(pack); cursor.next();) {
    if (!cursor.headed) continue;
    const value = valueIn(new ByteReader(pack, cursor.start, cursor.end));
    stripped ??= new Uint8Array(pack.length);
    stripped.set(pack.subarray(read, cursor.head), written);
    written = writeItemHead(stripped, written + cursor.head - read, value ? VALUE : HOLE, value?.length ?? 0);
    if (value) stripped.set(value, written);
    written += value?.length ?? 0;
    read = cursor.end;
  }
  stripped?.set(pack.subarray(read), written);
  return stripped?.subarray(0, written + pack.length - read) ?? pack;
}

function valueIn(reader: ByteReader): Uint8Array | undefined {
  try {
    reader.bytes(reader.uint());
    return reader.bytes(reader.remaining);
  } catch {
    return undefined;
  }
}
