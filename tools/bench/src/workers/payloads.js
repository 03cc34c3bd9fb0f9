import { randomBytes } from 'node:crypto';
import { reading } from '../reading.js';
import { expectEqual } from './instruments.js';

export const BLOCK_BYTES = 64 * 1024;

/** Blocks are made once and never changed, because a contender may hold one by reference. */
const BLOCK_COUNT = 251;
let blocks;

function block(seq) {
  blocks ??= Array.from({ length: BLOCK_COUNT }, (_, mark) =>
    randomBytes(BLOCK_BYTES)
      .fill(mark, 0, 1)
      .fill(mark, BLOCK_BYTES - 1),
  );
  return blocks[seq % BLOCK_COUNT];
}

/** `make` gives message number `seq`; `check` throws unless it is given that message. */
export const payloads = {
  reading: {
    binary: false,
    make: reading,
    check(value, seq) {
      expectEqual('The number of a message', value.seq, seq);
      expectEqual('The value of a message', value.value, 20.5 + (seq % 64));
    },
  },
  block: {
    binary: true,
    make: block,
    check(bytes, seq) {
      expectEqual('The length of a block', bytes.length, BLOCK_BYTES);
      expectEqual('The start of a block', bytes[0], seq % BLOCK_COUNT);
      expectEqual('The end of a block', bytes[BLOCK_BYTES - 1], seq % BLOCK_COUNT);
    },
  },
};
