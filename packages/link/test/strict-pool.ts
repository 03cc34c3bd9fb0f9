// In every test, a buffer is overwritten as it returns to the pool, so that whatever still reads it goes wrong.
import { BufferPool, usePool } from '../src/buffer-pool.js';

usePool(new BufferPool(true));
