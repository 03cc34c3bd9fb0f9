// What a message will take of the heap once it is decoded, worked out from its bytes before anything is built.
import { ChanmeshError, heapLimit } from '@chanmesh/router/base';

/** In bytes. Measured on Node 20, which does not compress pointers. */
export const Footprint = {
  /** Any value's place in its container, which grows by half at a time. */
  slot: 12,
  boxedNumber: 16,
  /** And two bytes for each byte of it. */
  string: 24,
  container: 56,
  /** A key costs next to nothing if other objects have the same keys, and up to twice this if none has. */
  key: 64,
  /** A byte array, a date, a collection, an error, or the table for an object's numeric keys. */
  costlyItem: 200,
  /** No message comes to more than this for each of its bytes. */
  mostPerByte: 320,
} as const;

const SHARE_OF_HEAP = 1 / 3;
const MIB = 2 ** 20;

/** What one message, or all the messages of one pack, may still take. */
export class HeapBudget {
  private left = heapLimit() * SHARE_OF_HEAP;

  /** None if `size` bytes fit whatever they hold, so that they need not be measured. */
  static for(size: number): HeapBudget | undefined {
    return size * Footprint.mostPerByte > heapLimit() * SHARE_OF_HEAP ? new HeapBudget() : undefined;
  }

  spend(footprint: number): void {
    if (footprint > this.left) {
      throw new ChanmeshError(
        'ERR_LIMIT',
        `The message would take about ${Math.ceil(footprint / MIB)} MiB once decoded, and ${Math.floor(this.left / MIB)} MiB of the receiver's heap may go to it. Split it up, send numbers as a typed array, or give the receiver a larger heap (--max-old-space-size).`,
      );
    }
    this.left -= footprint;
  }

  refund(footprint: number): void {
    this.left += footprint;
  }
}

/** For text that may yet prove not to be JSON: a parser builds what comes before the mistake. */
export function footprintOfJson(bytes: Uint8Array): number {
  const [quote, backslash, openBracket, openBrace, comma, colon] = [34, 92, 91, 123, 44, 58];
  // The text itself, and at most as much again in the strings that are cut from it.
  let footprint = 4 * bytes.length;
  let numeric = false;
  for (let index = 0; index < bytes.length; index++) {
    const byte = bytes[index];
    if (byte === quote) {
      // An escape may spell a digit.
      numeric = bytes[index + 1]! <= 0x39 || bytes[index + 1] === backslash;
      while (++index < bytes.length && bytes[index] !== quote) if (bytes[index] === backslash) index++;
      footprint += Footprint.string;
    } else if (byte === comma) {
      footprint += Footprint.slot + Footprint.boxedNumber;
    } else if (byte === colon) {
      footprint += (numeric ? Footprint.costlyItem : Footprint.key) - Footprint.string;
    } else if (byte === openBracket || byte === openBrace) {
      footprint += Footprint.container;
    }
  }
  return footprint;
}
