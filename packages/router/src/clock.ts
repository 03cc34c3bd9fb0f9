/** Time, scheduling and chance. The protocol gets them only from here, so a simulator can supply its own. */
export interface Clock {
  /** Milliseconds on a clock that never goes back. */
  now(): number;
  /** Runs `task` after `ms` and returns a function that cancels it. An `idle` timer lets the process exit. */
  after(ms: number, task: () => void, idle?: boolean): () => void;
  /** Runs `task` once the current code and its promise jobs are done, before any I/O or timer. */
  defer(task: () => void): void;
  /** Runs `task` after pending I/O. Absent where that would cost as much as a timer. */
  afterIo?: ((task: () => void) => void) | undefined;
  /** A number in [0, 1) with 53 bits that nobody can guess. */
  random(): number;
}

const LONGEST_TIMER = 2 ** 31 - 1;
const nextTick = (globalThis as { process?: { nextTick?: (task: () => void) => void } }).process?.nextTick;
const { setImmediate: immediate } = globalThis as { setImmediate?: (task: () => void) => unknown };
const resolved = Promise.resolve();
const entropy = new Uint32Array(256);
let entropyLeft = 0;

export const systemClock: Clock = {
  now: () => performance.now(),

  after(ms, task, idle = false) {
    const timer = setTimeout(task, Math.min(ms, LONGEST_TIMER));
    if (idle) (timer as { unref?: () => void }).unref?.();
    return () => clearTimeout(timer);
  },

  // A tick queued from a promise job runs after all other promise jobs, so a loop of `await send()` is one batch.
  defer: (task) => void resolved.then(nextTick ? () => nextTick(task) : task),

  afterIo: immediate && ((task) => void immediate(task)),

  random() {
    if (entropyLeft === 0) entropyLeft = crypto.getRandomValues(entropy).length;
    const high = entropy[--entropyLeft]! >>> 11;
    return (high * 2 ** 32 + entropy[--entropyLeft]!) / 2 ** 53;
  },
};

/** An unguessable name of 11 characters (53 bits). */
export function randomName(clock: Clock): string {
  return Math.floor(clock.random() * 2 ** 53)
    .toString(36)
    .padStart(11, '0');
}
