import { borrowFrom, type Lease, type Lender } from './lease.js';

/** Up to this size, memory is cheaper to cut from a slab. */
const SMALL = 8 * 1024;
/** The most that lies spare, apart from one buffer that is larger than half of this. */
const MOST_SPARE = 16 * 2 ** 20;
/** Sizes are a little over round numbers, so that a round payload fits with its headers. */
const MARGIN = 256;
const POISON = 0xdb;

/** Spare buffers by their size. */
class Shelf {
  private readonly bySize = new Map<number, Uint8Array[]>();
  private total = 0;
  private huge: Uint8Array | undefined;

  take(size: number): Uint8Array | undefined {
    const { huge } = this;
    if (huge?.length === size) {
      this.huge = undefined;
      return huge;
    }
    const buffer = this.bySize.get(size)?.pop();
    if (buffer) this.total -= size;
    return buffer;
  }

  put(buffer: Uint8Array): void {
    const size = buffer.length;
    if (size > MOST_SPARE / 2) return void (this.huge = buffer);
    // Starting afresh makes way for the sizes that are in use now.
    if ((this.total += size) > MOST_SPARE) {
      this.bySize.clear();
      this.total = size;
    }
    if (!this.bySize.get(size)?.push(buffer)) this.bySize.set(size, [buffer]);
  }
}

class Loan implements Lease {
  private holders = 1;

  constructor(
    private readonly pool: BufferPool,
    readonly bytes: Uint8Array,
  ) {}

  retain(): this {
    this.check();
    this.holders++;
    return this;
  }

  release(): void {
    this.check();
    if (--this.holders === 0) this.pool.takeBack(this.bytes);
  }

  check(): void {
    if (this.holders === 0)
      throw new Error('A buffer was used after its release. This is a bug in chanmesh.');
  }
}

/** Lends the memory for large messages. What lies spare is held weakly, so any full garbage collection frees it. */
export class BufferPool implements Lender {
  readonly smallest: number;
  private shelf: WeakRef<Shelf> | undefined;

  /** A `strict` pool is for tests. It lends for every size, and overwrites what comes back, so that a late use shows. */
  constructor(private readonly strict = false) {
    this.smallest = strict ? 0 : SMALL + 1;
  }

  lend(least: number): Lease {
    const size = roundUp(least);
    return new Loan(this, this.shelf?.deref()?.take(size) ?? new Uint8Array(size));
  }

  takeBack(buffer: Uint8Array): void {
    if (this.strict) buffer.fill(POISON);
    let shelf = this.shelf?.deref();
    if (!shelf) this.shelf = new WeakRef((shelf = new Shelf()));
    shelf.put(buffer);
  }
}

/** There are four sizes to each doubling, so that at most a fifth of a buffer is unused. */
function roundUp(size: number): number {
  const content = Math.max(size - MARGIN, 4);
  const step = 2 ** (29 - Math.clz32(content));
  return Math.ceil(content / step) * step + MARGIN;
}

let current: BufferPool | undefined;

/** Has this thread's links borrow from a pool: the one given, or else the one in use, or else a new one. */
export function usePool(pool = current ?? new BufferPool()): BufferPool {
  borrowFrom(pool);
  return (current = pool);
}
