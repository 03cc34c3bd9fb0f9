import { type Id, pathId } from '@chanmesh/router';
import { familyOf, isFirstSegment } from './family.js';

/** Past this many entries, a summary stands for everything. */
const MAX_ENTRIES = 64;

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
    const widens = isFirstSegment(id.kind, family) && family.length < 256;
    const shortened = !widens && family !== id.toString();
    if (families.size >= MAX_ENTRIES || shortened) this.families = undefined;
    else families.set(family, widens ? pathId(`${family}/**`) : id);
    return true;
  }
}
