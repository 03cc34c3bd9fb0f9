import type { Id, Kind } from './id.js';
import { createIndex, type IdIndex, type IdKind } from './kind.js';

interface Entry<T> {
  readonly value: T;
}

/** Values that are filed under an id, a pattern or all ids. One may be filed many times, even in one place. */
export class ExtentIndex<T> {
  private readonly index: IdIndex<Kind, Entry<T>>;
  private readonly ofAll = new Set<Entry<T>>();

  constructor(kind: IdKind<Kind>) {
    this.index = createIndex(kind);
  }

  /** Until the result is called. */
  add(extent: Id | 'any', value: T): () => void {
    const entry = { value };
    const file = (change: 'add' | 'delete'): void =>
      void (extent === 'any' ? this.ofAll[change](entry) : this.index[change](extent, entry));
    file('add');
    return () => file('delete');
  }

  covers(id: Id): boolean {
    return this.ofAll.size > 0 || this.index.matching(id).length > 0;
  }

  /** Each value once, however many of its extents have the id. */
  matching(id: Id): Set<T> {
    return new Set([...this.ofAll, ...this.index.matching(id)].map(({ value }) => value));
  }
}
