import { reading } from '../reading.js';
import { expectEqual } from './instruments.js';

/** `make` gives message number `seq`; `check` throws unless it is given that message. */
export const payloads = {
  reading: {
    make: reading,
    check(value, seq) {
      expectEqual('The number of a message', value.seq, seq);
      expectEqual('The value of a message', value.value, 20.5 + (seq % 64));
    },
  },
};
