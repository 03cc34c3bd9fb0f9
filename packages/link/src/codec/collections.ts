import { ChanmeshError } from '@chanmesh/router/base';

const BATCH = 256;
/** About a hundred times what a batch takes when its keys do not collide. */
const SLOW_BATCH_MS = 2;
/** A slow batch is forgiven after this many quick ones, and this many unforgiven ones are too many. */
const PATIENCE = 16;

/**
 * Calls `insert` for each entry of a Map or Set from a peer.
 * Engines hash numbers and bigints without a secret, so chosen keys can make filling one take minutes. Which keys
 * do so depends on the engine, so the clock is the only witness; a pause or a busy machine slows too few batches.
 */
export function fillCollection(size: number, insert: (index: number) => void): void {
  let suspicion = 0;
  let batchStart = size > BATCH ? performance.now() : 0;
  for (let index = 0; index < size; index++) {
    insert(index);
    if (index % BATCH !== BATCH - 1 || size <= BATCH) continue;
    const now = performance.now();
    suspicion = now - batchStart > SLOW_BATCH_MS ? suspicion + PATIENCE : Math.max(0, suspicion - 1);
    batchStart = now;
    if (suspicion > PATIENCE * PATIENCE) {
      throw new ChanmeshError(
        'ERR_LIMIT',
        'The keys of a Map or Set collide too often. Send them as an array.',
      );
    }
  }
}
