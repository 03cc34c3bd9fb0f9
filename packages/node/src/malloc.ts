/** Just under the largest block from which glibc learns. */
const LESSON = 31 * 2 ** 20;
/** A process that receives less than this is left as it is. */
const BULK = 16 * 2 ** 20;

let untilLesson = process.platform === 'linux' ? BULK : Infinity;

/**
 * Counts bytes that will soon be garbage. V8 frees buffers about 32 MiB at a time, and glibc gives that much straight
 * back to the kernel, so each page of each new buffer is a page fault, and those cost more than all else together.
 * But once it has seen a large block freed, glibc keeps up to twice as much (M_MMAP_THRESHOLD in mallopt(3)). So one
 * is made and dropped. It is never touched, and so takes no memory.
 */
export function expectGarbage(bytes: number): void {
  if ((untilLesson -= bytes) > 0) return;
  untilLesson = Infinity;
  Buffer.allocUnsafeSlow(LESSON);
}
