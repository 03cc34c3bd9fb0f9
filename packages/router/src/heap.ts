interface V8 {
  getHeapStatistics(): { heap_size_limit: number; used_heap_size: number };
}

interface Platform {
  process?: { getBuiltinModule?(name: 'node:v8'): Partial<V8> | undefined };
  performance?: { memory?: { jsHeapSizeLimit: number } };
}

/** The part of V8's limit that is for new objects only. */
const YOUNG = 48 * 2 ** 20;
const ASSUMED = 2 ** 31;
/** The most that a byte on the wire can take once it is decoded. */
const EXPANSION = 64;
/** The heap is looked at again after this many bytes have been decoded. */
const LOOK_AFTER = 64 * 1024;

let statistics: V8['getHeapStatistics'] | undefined;
let limit = 0;
let used = 0;
let decodedSince = Infinity;

/** How many bytes of objects this process can keep. Where the platform does not say, 2 GiB. */
export function heapLimit(): number {
  if (limit > 0) return limit;
  const { process, performance } = globalThis as Platform;
  statistics = process?.getBuiltinModule?.('node:v8')?.getHeapStatistics;
  const whole = statistics?.().heap_size_limit ?? performance?.memory?.jsHeapSizeLimit ?? ASSUMED;
  return (limit = Math.max(whole - YOUNG, whole / 4));
}

/** Whether decoding `size` bytes could take the heap past this `share` of its limit. Garbage counts too. */
export function wouldCrowdHeap(size: number, share: number): boolean {
  const most = heapLimit() * share;
  if ((decodedSince += size) >= LOOK_AFTER || used > most) {
    used = statistics?.().used_heap_size ?? 0;
    decodedSince = 0;
  }
  return used + Math.min(size * EXPANSION, most / 2) > most;
}
