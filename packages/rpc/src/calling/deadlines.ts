import type { Clock } from '@chanmesh/router/base';

export interface Expiring {
  deadline: number;
  /** Its place in the heap, or -1. */
  slot: number;
  expire(): void;
}

/**
 * The timer is not cancelled when a call is answered, so a run of calls shares one. It is therefore
 * set no further ahead than this, which is how long it can keep a finished process alive.
 */
const LONGEST_WAIT = 100;

/** The timeouts of a router's calls: a binary heap and one timer. */
export class Deadlines {
  private readonly heap: Expiring[] = [];
  private wakeAt = Infinity;
  private cancelTimer: (() => void) | undefined;

  constructor(private readonly clock: Clock) {}

  add(entry: Expiring, ms: number): void {
    const now = this.clock.now();
    entry.deadline = now + ms;
    this.place(entry, this.heap.push(entry) - 1);
    if (entry.deadline < this.wakeAt) this.arm(now);
  }

  remove(entry: Expiring): void {
    if (entry.slot < 0) return;
    const last = this.heap.pop()!;
    if (last !== entry) this.place(last, entry.slot);
    entry.slot = -1;
  }

  private arm(now: number): void {
    this.cancelTimer?.();
    const wait = Math.min(Math.ceil(this.heap[0]!.deadline - now), LONGEST_WAIT);
    this.wakeAt = now + wait;
    this.cancelTimer = this.clock.after(Math.max(wait, 0), () => this.wake());
  }

  private wake(): void {
    const now = this.clock.now();
    for (let first = this.heap[0]; first && first.deadline <= now; first = this.heap[0]) {
      this.remove(first);
      first.expire();
    }
    this.wakeAt = Infinity;
    if (this.heap.length > 0) this.arm(now);
  }

  /** Moves `entry` up or down from the vacant `slot` to where it belongs. */
  private place(entry: Expiring, slot: number): void {
    const { heap } = this;
    for (;;) {
      let next = (slot - 1) >> 1;
      if (slot === 0 || heap[next]!.deadline <= entry.deadline) {
        next = 2 * slot + 1;
        if (next + 1 < heap.length && heap[next + 1]!.deadline < heap[next]!.deadline) next++;
        if (next >= heap.length || heap[next]!.deadline >= entry.deadline) break;
      }
      (heap[slot] = heap[next]!).slot = slot;
      slot = next;
    }
    (heap[slot] = entry).slot = slot;
  }
}
