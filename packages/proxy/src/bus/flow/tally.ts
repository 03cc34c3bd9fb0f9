/** Past this many ids, messages are counted together. */
const MAX_IDS = 16;

/** Counts messages by id, in bounded memory. */
export class Tally<Key> {
  private counts: Map<Key, number> | undefined = new Map();
  private all = 0;

  get total(): number {
    return this.all;
  }

  add(key: Key, count = 1): void {
    this.all += count;
    this.counts?.set(key, (this.counts.get(key) ?? 0) + count);
    if (this.counts && this.counts.size > MAX_IDS) this.counts = undefined;
  }

  /** Each id with its count, or the total with no id if there were too many. */
  entries(): [Key | undefined, number][] {
    return this.counts ? [...this.counts] : [[undefined, this.all]];
  }
}
