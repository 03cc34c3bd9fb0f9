// A held value is encoded once, as CBOR whatever the links' codecs are, and no relay reads it.
import { cbor } from '@chanmesh/link';
import { footprintOfPack, Packer, unpack } from '@chanmesh/link/extension';
import { ChanmeshError } from '@chanmesh/router/base';
import { Batch, Pack } from '../wire/batch.js';
import { MAX_HELD_BYTES } from '../wire/records.js';

const LIMITS = { messageSize: MAX_HELD_BYTES, nesting: 64 };
/** Well within the arguments that a call can take. */
const MOST_ARGUMENTS = 4096;

/** A value's bytes, one in each character. A typed array would cost 200 bytes more, and the collector's time. */
export type HeldValue = string;

/** Throws if the value cannot be held. */
export function encodeValue(value: unknown): HeldValue {
  const packer = new Packer(cbor);
  try {
    packer.add(value, LIMITS);
  } catch (error) {
    if ((error as ChanmeshError).code !== 'ERR_TOO_LARGE') throw error;
    const message = `A held value can take at most ${MAX_HELD_BYTES} bytes. Hold its parts on several ids, or serve it to a call.`;
    throw new ChanmeshError('ERR_TOO_LARGE', message);
  }
  return heldValueOf(packer.take());
}

/** The value, or an `Unreadable`. */
export function decodeValue(value: HeldValue): unknown {
  return unpack(cbor, bytesOf(value), 1, LIMITS)[0];
}

export function heldValueOf(bytes: Uint8Array): HeldValue {
  let value = '';
  for (let start = 0; start < bytes.length; start += MOST_ARGUMENTS) {
    const part = bytes.length > MOST_ARGUMENTS ? bytes.subarray(start, start + MOST_ARGUMENTS) : bytes;
    value += Reflect.apply(String.fromCharCode, undefined, part) as string;
  }
  return value;
}

export function bytesOf(value: HeldValue): Uint8Array {
  const bytes = new Uint8Array(value.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = value.charCodeAt(index);
  return bytes;
}

export function footprintOf(bytes: Uint8Array): number {
  return footprintOfPack(bytes, LIMITS.nesting);
}

export function asBatch(value: HeldValue): Batch {
  return new Batch(1, [new Pack(cbor, bytesOf(value))]);
}
