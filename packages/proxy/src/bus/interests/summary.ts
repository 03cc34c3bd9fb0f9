import { type Id, pathId } from '@chanmesh/router';

/** Past this many entries, a summary stands for everything. */
const MAX_ENTRIES = 64;
const FIRST_SEGMENT = /^\/[^/\\*{]+(?=\/|$)/;

/** What a path shares with its relatives: its first segment, if that is plain. Any other id stands alone. */
export function familyOf(kind: string, text: string): string {
  return kind === 'path' ? (FIRST_SEGMENT.exec(text)?.[0] ?? text) : text;
}

/** A few ids that together match all that is wanted, and more. It only grows, so it seldom has to be told again. */
export class Summary {
  private families: Map<string, Id> | undefined = new Map();

  /** `undefined` once it stands for everything. */
  get ids(): Iterable<Id> | undefined {
    return this.families?.values();
  }

  /** Returns whether it has changed. */
  add(id: Id): boolean {
    const { families } = this;
    const family = familyOf(id.kind, id.toString());
    if (!families || families.has(family)) return false;
    const widens = id.kind === 'path' && FIRST_SEGMENT.exec(family)?.[0] === family && family.length < 256;
    const shortened = !widens && family !== id.toString();
    if (families.size >= MAX_ENTRIES || shortened) this.families = undefined;
    else families.set(family, widens ? pathId(`${family}/**`) : id);
    return true;
  }
}
