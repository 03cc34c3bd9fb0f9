import { ChanmeshError, checkCount, messageOf } from '@chanmesh/router/base';
import { type DeflateOptions, deflateSync, Inflate } from 'fflate';
import { ByteReader, ByteWriter, malformed } from '../bytes.js';
import type { Transform } from './transform.js';

/** The options of `compression`. */
export interface CompressionOptions {
  /** From 1, the fastest and the default, to 9, the smallest. */
  readonly level?: number;
  /** Packets shorter than this are sent as they are. Default 256 bytes. */
  readonly threshold?: number;
}

/** In place of the original size, marks a packet that is not compressed. */
const STORED = 0;

/** Compresses each packet on its own with DEFLATE. The two ends may use different options. */
export function compression({ level = 1, threshold = 256 }: CompressionOptions = {}): Transform {
  checkCount('threshold', threshold);
  if (!Number.isInteger(level) || level < 1 || level > 9) {
    throw new ChanmeshError('ERR_INVALID_ARGUMENT', `level must be from 1 to 9, but is ${messageOf(level)}.`);
  }
  return {
    name: 'deflate',

    encode(bytes) {
      const deflated = bytes.length < threshold ? bytes : deflateSync(bytes, { level } as DeflateOptions);
      const [size, content] = deflated.length < bytes.length ? [bytes.length, deflated] : [STORED, bytes];
      const packet = new ByteWriter(content.length + 8).uint(size).bytes(content);
      return packet.buffer.subarray(0, packet.length);
    },

    decode(bytes, maxSize) {
      const reader = new ByteReader(bytes);
      const size = reader.uint();
      const content = reader.bytes(reader.remaining);
      if ((size === STORED ? content.length : size) > maxSize) {
        throw new ChanmeshError(
          'ERR_TOO_LARGE',
          `The peer sent a packet that expands beyond ${maxSize} bytes.`,
        );
      }
      return size === STORED ? content : inflate(content, size);
    },
  };
}

/** Feeds the inflater in pieces, so that a packet that lies about its size is caught early. */
function inflate(deflated: Uint8Array, size: number): Uint8Array {
  const result = new ByteWriter(0);
  const inflater = new Inflate((piece) => {
    if (result.length + piece.length > size) throw new RangeError('it is longer than it claims');
    result.bytes(piece);
  });
  const step = Math.max(4096, deflated.length >>> 6);
  try {
    for (let start = 0; start < deflated.length; start += step) {
      inflater.push(deflated.subarray(start, start + step), start + step >= deflated.length);
    }
  } catch (thrown) {
    throw malformed(`a compressed packet is invalid (${messageOf(thrown)})`);
  }
  if (result.length < size) throw malformed('a compressed packet is shorter than it claims');
  return result.buffer.subarray(0, size);
}
