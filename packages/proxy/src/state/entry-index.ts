import type { Id, IdKind, Kind } from '@chanmesh/router';
import { createIndex, type IdIndex } from '@chanmesh/router/extension';
import type { Entry } from './entry.js';

/** Finds entries by their key and id, and by a pattern. */
export class EntryIndex {
  /** The first with each key, which is nearly always the only one, and the others by `nameOf`. */
  private readonly byKey = new Map<string, Entry>();
  private readonly twins = new Map<string, Entry>();
  /** Most routers seldom ask by id, so an entry is filed only when one next does. */
  private readonly byId: IdIndex<Kind, Entry>;
  private unfiled: Entry[] = [];

  constructor(kind: IdKind<Kind>) {
    this.byId = createIndex(kind);
  }

  get size(): number {
    return this.byKey.size + this.twins.size;
  }

  *all(): Iterable<Entry> {
    yield* this.byKey.values();
    yield* this.twins.values();
  }

  find(key: string, id: Id): Entry | undefined {
    const first = this.byKey.get(key);
    if (first?.id.toString() === id.toString()) return first;
    return this.twins.size > 0 ? this.twins.get(nameOf(key, id)) : undefined;
  }

  /** Whether another entry may have this key. */
  mayHave(key: string): boolean {
    return this.twins.size > 0 || this.byKey.has(key);
  }

  matchedBy(id: Id): Entry[] {
    for (const entry of this.unfiled) if (!entry.gone) this.byId.add(entry.id, entry);
    this.unfiled = [];
    return this.byId.matchedBy(id);
  }

  add(entry: Entry): void {
    if (entry.mayShareKey && this.byKey.has(entry.key)) this.twins.set(nameOf(entry.key, entry.id), entry);
    else this.byKey.set(entry.key, entry);
    this.unfiled.push(entry);
  }

  /** For an entry that has gone. */
  delete(entry: Entry): void {
    const { byKey, unfiled } = this;
    if (byKey.get(entry.key) === entry) byKey.delete(entry.key);
    else this.twins.delete(nameOf(entry.key, entry.id));
    this.byId.delete(entry.id, entry);
    if (unfiled.length > 2 * this.size) this.unfiled = unfiled.filter(({ gone }) => !gone);
  }
}

export function nameOf(key: string, id: Id): string {
  return `${key} ${id.toString()}`;
}
