/** A full cache is emptied after this many refusals for each of its places. */
const REFUSALS_PER_PLACE = 16;

/**
 * A cache for keys that may never come again. When full it takes no more for a while, and then starts afresh,
 * so an endless run of new keys costs little and new hot keys still get in.
 */
export class BoundedCache<K, V> {
  private entries = new Map<K, V>();
  private refusals = 0;

  constructor(private readonly places: number) {}

  get size(): number {
    return this.entries.size;
  }

  get(key: K): V | undefined {
    return this.entries.get(key);
  }

  /** Returns `value`. */
  offer(key: K, value: V): V {
    if (this.entries.size < this.places) this.entries.set(key, value);
    else if (++this.refusals > this.places * REFUSALS_PER_PLACE) this.clear();
    return value;
  }

  /** Drops the entries that fail `keep`. */
  retain(keep: (value: V) => boolean): void {
    for (const [key, value] of this.entries) if (!keep(value)) this.entries.delete(key);
  }

  clear(): void {
    if (this.entries.size > 0) this.entries = new Map();
    this.refusals = 0;
  }
}
