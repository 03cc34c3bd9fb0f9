const SMALL = 32;

/**
 * A Map from text that stays quick when one key comes and goes. V8 leaves each deleted slot in its hash
 * chain until the next rehash, so in a large Map that costs time in proportion to the Map's size. Here a
 * deleted key keeps its slot for reuse, until half the slots are vacant.
 */
export class Table<V extends NonNullable<unknown>> {
  #slots = new Map<string, V | undefined>();
  size = 0;

  get(key: string): V | undefined {
    return this.#slots.get(key);
  }

  /** `key` must be absent. */
  insert(key: string, value: V): V {
    this.#slots.set(key, value);
    this.size++;
    return value;
  }

  /** `key` must be present. */
  replace(key: string, value: V): void {
    this.#slots.set(key, value);
  }

  /** `key` must be present. */
  remove(key: string): void {
    this.size--;
    if (this.#slots.size <= SMALL) {
      this.#slots.delete(key);
      return;
    }
    this.#slots.set(key, undefined);
    if (this.size * 2 >= this.#slots.size) return;
    const kept = new Map<string, V | undefined>();
    for (const [text, value] of this.#slots) if (value !== undefined) kept.set(text, value);
    this.#slots = kept;
  }

  *keys(): Iterable<string> {
    for (const [key, value] of this.#slots) if (value !== undefined) yield key;
  }
}

/** Tells a group of entries from a lone entry that happens to be a Set. */
class Several<E> extends Set<E> {}

/** Sets of entries by text. A lone entry, the usual case, is stored without a Set. */
export class MultiTable<E> {
  readonly #table = new Table<NonNullable<E> | Several<E>>();

  get size(): number {
    return this.#table.size;
  }

  has(key: string): boolean {
    return this.#table.get(key) !== undefined;
  }

  /** Returns whether `key` is new. */
  add(key: string, entry: E): boolean {
    const held = this.#table.get(key);
    if (held === undefined) this.#table.insert(key, entry ?? new Several([entry]));
    else if (held instanceof Several) held.add(entry);
    else if (held !== entry) this.#table.replace(key, new Several([held, entry]));
    return held === undefined;
  }

  /** Returns whether that was the last entry under `key`. */
  delete(key: string, entry: E): boolean {
    const held = this.#table.get(key);
    if (held === undefined) return false;
    const wasLast = held instanceof Several ? held.delete(entry) && held.size === 0 : held === entry;
    if (wasLast) this.#table.remove(key);
    return wasLast;
  }

  /** Appends the entries under `key` to `found`, and returns it. */
  collect(key: string, found: E[]): E[] {
    const held = this.#table.get(key);
    if (held instanceof Several) for (const entry of held) found.push(entry);
    else if (held !== undefined) found.push(held);
    return found;
  }

  keys(): Iterable<string> {
    return this.#table.keys();
  }
}
