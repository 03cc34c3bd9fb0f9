// Received buffers soon become garbage, and getting rid of them can cost V8 and glibc more than all else together.

/** Just under the largest block from which glibc learns. */
const LESSON = 31 * 2 ** 20;
/** A process that receives less than this leaves glibc as it is. */
const BULK = 16 * 2 ** 20;
/** The slots of an array that is small enough for V8's young generation, and its size. */
const FILLER_SLOTS = 4096;
const FILLER_BYTES = 8 * FILLER_SLOTS;

let untilLesson = process.platform === 'linux' ? BULK : Infinity;
let unmatched = 0;
/** Holds the latest filler, so that the compiler cannot leave it out. */
const fillers: unknown[] = [];

/** Counts bytes that are about to be copied into fresh buffers. */
export function expectGarbage(bytes: number): void {
  hastenScavenge(bytes);
  raiseMallocThresholds(bytes);
}

/**
 * A dead buffer is freed by a scavenge, which is cheap, but comes when the young generation is full, and a buffer's
 * bytes lie outside that. They do count toward the next full collection, which can be due after little more than a young
 * generation's worth. So a stream of buffers brings one full collection after another, unless the young generation fills
 * at the same pace.
 */
function hastenScavenge(bytes: number): void {
  for (unmatched += bytes; unmatched >= FILLER_BYTES; unmatched -= FILLER_BYTES) {
    fillers[0] = new Array<unknown>(FILLER_SLOTS);
  }
}

/**
 * V8 frees many MiB of buffers at a time, and glibc gives that much straight back to the kernel, so each page of each
 * new buffer is a page fault. But once it has seen a large block freed, glibc keeps up to twice as much
 * (M_MMAP_THRESHOLD in mallopt(3)). So one is made and dropped. It is never touched, and so takes no memory.
 */
function raiseMallocThresholds(bytes: number): void {
  if ((untilLesson -= bytes) > 0) return;
  untilLesson = Infinity;
  Buffer.allocUnsafeSlow(LESSON);
}
