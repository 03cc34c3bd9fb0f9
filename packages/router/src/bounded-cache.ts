/** A full cache is emptied after this many refusals for each of its places. */
const REFUSALS_PER_PLACE = 128;
/** After this many misses in a row, it looks up only one key in `STRIDE`, until it finds one. */
const COLD_AFTER = 256;
const STRIDE = 31;

/**
 * A cache for keys that may never come again. When full it takes no more for a while, and then starts afresh,
 * so an endless run of new keys costs little and new hot keys still get in.
 */
export class BoundedCache<K, V> {
  private entries = new Map<K, V>();
  private refusals = 0;
  private misses = 0;

  constructor(private readonly places: number) {}

  get size(): number {
    return this.entries.size;
  }

  /** Whether the latest `get` did not even look. Its key is then worth offering only if the value is costly to make. */
  get skipped(): boolean {
    return this.misses > COLD_AFTER && this.misses % STRIDE !== 0;
  }

  /** It may miss a key that it has, if it has missed many before. */
  get(key: K): V | undefined {
    if (this.misses === 0) {
      const known = this.entries.get(key);
      if (known === undefined) this.misses = 1;
      return known;
    }
    this.misses++;
    const value = this.skipped ? undefined : this.entries.get(key);
    this.misses = value === undefined ? this.misses : 0;
    return value;
  }

  /** For a key that `get` did not find. Returns `value`. */
  offer(key: K, value: V): V {
    if (this.entries.size < this.places) this.entries.set(key, value);
    else if (++this.refusals > this.places * REFUSALS_PER_PLACE) this.clear();
    return value;
  }

  /** Drops the entries that fail `keep`. */
  retain(keep: (value: V) => boolean): void {
    for (const [key, value] of this.entries) if (!keep(value)) this.entries.delete(key);
    this.misses = 0;
  }

  clear(): void {
    if (this.entries.size > 0) this.entries = new Map();
    this.refusals = this.misses = 0;
  }
}
