import type { Id } from '@chanmesh/router';
import { familyOf } from '../interests/family.js';

const MAX_ENTRIES = 16;

/** The ids that a peer publishes on: by name while they are few, then by family, and then not at all. */
export class RecentIds {
  private byName: Set<string> | undefined = new Set();
  private byFamily: Set<string> | undefined = new Set();
  /** How the ids of the latest family begin. */
  private prefix: string | undefined;

  /** As the peer calls them. */
  get names(): Iterable<string> | undefined {
    return this.byName;
  }

  /** As this router calls them. Empty if they are too many. */
  get families(): string[] {
    return [...(this.byFamily ?? [])];
  }

  add(name: string, id: Id): void {
    const { byName, byFamily, prefix } = this;
    if (byName && byName.add(name).size > MAX_ENTRIES) this.byName = undefined;
    if (!byFamily || (prefix !== undefined && id.toString().startsWith(prefix))) return;
    const family = familyOf(id.kind, id.toString());
    this.prefix = family === id.toString() ? undefined : `${family}/`;
    if (byFamily.add(family).size > MAX_ENTRIES) this.byFamily = undefined;
  }
}
