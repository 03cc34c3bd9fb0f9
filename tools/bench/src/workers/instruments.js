import { setImmediate as nextTurn } from 'node:timers/promises';

/** Seconds on the system's monotonic clock, which all processes share. */
export const now = () => Number(process.hrtime.bigint()) / 1e9;

/** User and system time of this process, on all its threads. */
export function cpuSeconds() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}

/** Bytes in use after garbage collection: the heap, and the buffers outside it. */
export async function liveBytes() {
  // Buffers are freed a turn after the objects that held them.
  globalThis.gc();
  await nextTurn();
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

export function expectEqual(what, actual, expected) {
  if (actual !== expected) throw new Error(`${what} is ${actual}, but should be ${expected}.`);
}

/** Counts events, and lets one caller wait for a total. */
export class Tally {
  count = 0;
  #goal = -1;
  #reached;

  add() {
    if (++this.count === this.#goal) this.#reached(now());
  }

  /** Resolves with the time at which the count reached `goal`. */
  async reach(goal) {
    if (this.count < goal) {
      this.#goal = goal;
      return new Promise((resolve) => (this.#reached = resolve));
    }
    expectEqual('The number of deliveries', this.count, goal);
    return now();
  }
}
