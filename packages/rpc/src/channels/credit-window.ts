import type { Upstream } from './flow.js';

/** A reader's count of the values that its writer may still send. */
export class CreditWindow {
  /** The writer starts with `credit`. */
  constructor(
    private readonly upstream: Pick<Upstream, 'grant'>,
    private readonly size: number,
    private credit: number,
  ) {}

  /** Counts a value that has arrived. Returns `false` if the writer had no credit for it. */
  spend(): boolean {
    if (this.credit === 0) return false;
    this.credit--;
    return true;
  }

  /** Grants the places that the reader has not `held`: half a window or more at a time, so that a stream costs few notes. */
  topUp(held: number): void {
    const room = this.size - held - this.credit;
    if (room * 2 < this.size) return;
    this.credit += room;
    this.upstream.grant(room);
  }
}
