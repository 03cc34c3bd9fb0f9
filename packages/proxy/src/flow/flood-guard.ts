import { ChanmeshError } from '@chanmesh/router/base';
import type { Neighbour } from '../mesh/neighbour.js';
import type { Batch } from './batch.js';
import { FULL_WINDOW_BYTES } from './windows.js';

/** A sender measures its window in its own codec, and the same values can be many times larger in another. */
const SLACK = 16;

/**
 * Catches, at a relay, a sender that ignores its credit. Without it the flood would pile up on the
 * next link, and the innocent peer there would be the one to be cut off.
 */
export class FloodGuard {
  private oldest: number | undefined;
  private bytesSince = 0;

  /** Throws if too much has followed a message that is still not consumed. */
  pass(seq: number, batch: Batch, from: Neighbour): void {
    this.oldest ??= seq;
    this.bytesSince += batch.cost;
    if (this.bytesSince <= SLACK * FULL_WINDOW_BYTES + 3 * from.wire.format.messageSize) return;
    throw new ChanmeshError('ERR_PROTOCOL', `${from.title} sent far more than it had credit for.`);
  }

  acknowledge(consumed: number): void {
    if (this.oldest === undefined || consumed <= this.oldest) return;
    this.oldest = undefined;
    this.bytesSince = 0;
  }
}
