/**
 * Memory on loan from a pool, to which it returns when its last holder lets go. It starts with one holder.
 * A holder that never lets go only leaves it to the garbage collector, so that is what to do when in doubt.
 */
export interface Lease {
  readonly bytes: Uint8Array;
  /** Adds a holder. Throws like `check`. */
  retain(): Lease;
  release(): void;
  /** Throws if the memory has gone back, and so may hold something else. */
  check(): void;
}

export interface Lender {
  /** The fewest bytes that are worth a loan. */
  readonly smallest: number;
  /** At least `size` bytes, with any content. */
  lend(size: number): Lease;
}

let lender: Lender | undefined;

/** Nothing is on loan in a program that never calls this, such as a page. */
export function borrowFrom(pool: Lender): void {
  lender = pool;
}

export function borrow(size: number): Lease | undefined {
  return lender && size >= lender.smallest ? lender.lend(size) : undefined;
}
