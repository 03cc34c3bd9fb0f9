import { wouldCrowdHeap } from '@chanmesh/router/base';
import type { Batch } from '../wire/batch.js';

/** A batch of several messages that is larger than this is decoded one message at a time. */
const LARGE = 64 * 1024;

/** A batch that has come for receivers here. It is decoded only when one of them is ready for a message. */
export class LazyBatch {
  private values: readonly unknown[] | undefined;

  constructor(
    private batch: Batch,
    private readonly decode: (batch: Batch) => readonly unknown[],
  ) {}

  get count(): number {
    return this.batch.count;
  }

  /** The bytes of one message, near enough; 0 if it has been decoded with the others. */
  undecodedSizeOf(index: number): number {
    const { batch } = this;
    if (this.values) return 0;
    return batch.size <= LARGE ? batch.size / batch.count : batch.costOf(index);
  }

  /** The value, or an `Unreadable`. */
  read(index: number): unknown {
    const { batch, values } = this;
    if (values) return values[index];
    if (batch.count > 1 && (batch.size > LARGE || wouldCrowdHeap(batch.size, 1 / 2)))
      return this.decode(batch.select([index]))[0];
    return (this.values = this.decode(batch))[index];
  }

  /** It has to wait, and is charged only for its bytes. */
  rest(): void {
    this.batch = this.batch.compact();
    if (this.batch.size > LARGE || wouldCrowdHeap(0, 1 / 2)) this.values = undefined;
  }
}
