import { Queue } from '@chanmesh/router/base';
import type { Entry } from './entry.js';
import { LabelSet } from './label-set.js';

/** The entries whose news one neighbour lacks, oldest first. A `Set` for each member of a large room would cost far more. */
export class DueEntries {
  /** It also has some that were cancelled, but never at its head. */
  private readonly queue = new Queue<Entry>();
  private readonly labels = new LabelSet();
  private cancelled = 0;

  /** How many places are taken: at least one for each entry, and none if there is no entry. */
  get length(): number {
    return this.queue.length;
  }

  add(entry: Entry): void {
    if (this.labels.has(entry.label)) return;
    this.labels.add(entry.label);
    this.queue.push(entry);
  }

  /** For an entry that will not be added again. */
  cancel({ label }: Entry): void {
    if (!this.labels.delete(label)) return;
    this.cancelled++;
    this.tidy();
  }

  /** There must be one. */
  shift(): Entry {
    const entry = this.queue.shift();
    this.labels.delete(entry.label);
    if (this.cancelled > 0) this.tidy();
    return entry;
  }

  private tidy(): void {
    const { queue, labels } = this;
    for (; queue.length > 0 && !labels.has(queue.first.label); this.cancelled--) queue.shift();
    if (2 * this.cancelled <= queue.length) return;
    queue.retain(({ label }) => labels.has(label));
    this.cancelled = 0;
  }
}
