import { Queue } from '@chanmesh/router/base';
import type { Batch } from '../wire/batch.js';
import type { BatchBuilder } from '../wire/batch-builder.js';

const MESSAGE_COST = 16;
const BATCH_COST = 512;

interface Entry {
  readonly seq: number;
  /** The bytes of all the batches before it. */
  readonly offset: number;
  readonly batch: Batch;
}

/** Accepted messages, numbered from 0 and kept until they are consumed, so that a new route can be given them again. */
export class ReplayLog {
  /** The messages from `start` to `sealed` are in batches, and those from there to `end` still in the builder. */
  start = 0;
  sealed = 0;
  end = 0;
  private sealedBytes = 0;
  private readonly entries = new Queue<Entry>();
  private readonly makeBuilder: () => BatchBuilder;
  private builder: BatchBuilder | undefined;

  constructor(makeBuilder: () => BatchBuilder) {
    this.makeBuilder = makeBuilder;
  }

  /** The bytes of all the messages so far. */
  get bytes(): number {
    return this.builder === undefined ? this.sealedBytes : this.sealedBytes + this.builder.size;
  }

  get keptBytes(): number {
    return this.bytes - this.offsetOf(this.start);
  }

  /** The memory that it takes, near enough. */
  get cost(): number {
    return this.keptBytes + (this.end - this.start) * MESSAGE_COST + this.entries.length * BATCH_COST;
  }

  /** Returns whether the open batch is full, and must be sealed. Throws if the value cannot be carried. */
  append(value: unknown): boolean {
    const builder = (this.builder ??= this.makeBuilder());
    builder.add(value);
    this.end++;
    return builder.full;
  }

  seal(): void {
    if (this.sealed === this.end) return;
    const batch = this.builder!.take();
    this.entries.push({ seq: this.sealed, offset: this.sealedBytes, batch });
    this.sealed = this.end;
    this.sealedBytes += batch.size;
  }

  /** The forms that messages need have changed. */
  reformat(): void {
    this.seal();
    this.builder = undefined;
  }

  /** The bytes before the batch that holds `seq`; -Infinity if that has been dropped. */
  offsetOf(seq: number): number {
    if (seq >= this.sealed) return this.sealedBytes;
    return seq < this.start ? -Infinity : this.entryOf(seq).offset;
  }

  /** Messages from `from`, up to `to` or the end of their batch. They are valid until the log drops them. */
  read(from: number, to: number): Batch {
    const { seq, batch } = this.entryOf(from);
    return batch.slice(from - seq, Math.min(to - seq, batch.count));
  }

  /** Drops the oldest batch if all of it lies before `seq`, and returns whether it did. */
  dropOldest(seq: number): boolean {
    const oldest = this.entries.at(0);
    if (!oldest || oldest.seq + oldest.batch.count > seq) return false;
    this.start += this.entries.shift().batch.count;
    oldest.batch.release();
    return true;
  }

  trim(seq: number): void {
    while (this.dropOldest(seq));
  }

  private entryOf(seq: number): Entry {
    let high = this.entries.length - 1;
    let low = this.entries.at(high)!.seq <= seq ? high : 0;
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (this.entries.at(middle)!.seq <= seq) low = middle;
      else high = middle - 1;
    }
    return this.entries.at(low)!;
  }
}
