// A held value is encoded once, as CBOR whatever the links' codecs are, and no relay reads it.
import { cbor } from '@chanmesh/link';
import { footprintOfPack, Packer, unpack } from '@chanmesh/link/extension';
import { ChanmeshError } from '@chanmesh/router/base';
import { Batch, Pack } from '../wire/batch.js';
import { MAX_HELD_BYTES } from '../wire/records.js';

const LIMITS = { messageSize: MAX_HELD_BYTES, nesting: 64 };

/** Throws if the value cannot be held. */
export function encodeValue(value: unknown): Uint8Array {
  const packer = new Packer(cbor);
  try {
    packer.add(value, LIMITS);
  } catch (error) {
    if ((error as ChanmeshError).code !== 'ERR_TOO_LARGE') throw error;
    const message = `A held value can take at most ${MAX_HELD_BYTES} bytes. Hold its parts on several ids, or serve it to a call.`;
    throw new ChanmeshError('ERR_TOO_LARGE', message);
  }
  return packer.take().slice();
}

/** The value, or an `Unreadable`. It shares no memory with `bytes`. */
export function decodeValue(bytes: Uint8Array): unknown {
  return unpack(cbor, bytes.slice(), 1, LIMITS)[0];
}

export function footprintOf(bytes: Uint8Array): number {
  return footprintOfPack(bytes, LIMITS.nesting);
}

export function asBatch(bytes: Uint8Array): Batch {
  return new Batch(1, [new Pack(cbor, bytes)]);
}

export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return a === b || (a.length === b.length && a.every((byte, index) => byte === b[index]));
}
