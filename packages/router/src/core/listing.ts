import type { Id } from '../ids/id.js';

/** The ids on one side of the namespace, each with the number of senders or receivers that use it. */
export class Listing {
  private readonly entries = {
    local: new Map<string, { id: Id; users: number }>(),
    remote: new Map<string, { id: Id; users: number }>(),
  };

  /** Returns whether the id is new. */
  add(id: Id): boolean {
    const entry = this.entries[id.member].get(id.toString());
    if (entry) entry.users++;
    else this.entries[id.member].set(id.toString(), { id, users: 1 });
    return !entry;
  }

  /** Returns whether the id has gone. */
  delete(id: Id): boolean {
    const entry = this.entries[id.member].get(id.toString());
    return entry !== undefined && --entry.users === 0 && this.entries[id.member].delete(id.toString());
  }

  ids(): Id[] {
    return [...this.entries.local.values(), ...this.entries.remote.values()].map((entry) => entry.id);
  }
}
