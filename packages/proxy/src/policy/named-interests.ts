import type { Id } from '@chanmesh/router';
import { idToWire } from '@chanmesh/router/extension';
import { keyOf } from './extent.js';

/** The ids that one neighbour has been told are wanted, under the names that they have there. */
export class NamedInterests<Extent extends Id | 'any' = Id | 'any'> {
  private readonly told = new Map<string, string[] | 'hidden'>();
  private readonly uses = new Map<string, number>();
  private hiddenCount = 0;

  /** `tell` is called when a name gets its first use, and when it loses its last. */
  constructor(
    private readonly translate: (extent: Extent) => Id[] | 'hidden',
    private readonly tell: (name: string, wanted: boolean) => void,
  ) {}

  /** Whether something is wanted that cannot be named, so that the peer must send everything. */
  get anyHidden(): boolean {
    return this.hiddenCount > 0;
  }

  add(extent: Extent): void {
    if (this.told.has(keyOf(extent))) return;
    const translated = this.translate(extent);
    const names = translated === 'hidden' ? translated : translated.map(idToWire);
    if (names.length > 0) this.told.set(keyOf(extent), names);
    if (names === 'hidden') return void this.hiddenCount++;
    for (const name of names) {
      const uses = this.uses.get(name) ?? 0;
      this.uses.set(name, uses + 1);
      if (uses === 0) this.tell(name, true);
    }
  }

  /** Translates it anew. */
  review(extent: Extent): void {
    const before = this.told.get(keyOf(extent)) ?? [];
    this.told.delete(keyOf(extent));
    this.add(extent);
    this.release(before);
  }

  delete(extent: Extent): void {
    const names = this.told.get(keyOf(extent)) ?? [];
    this.told.delete(keyOf(extent));
    this.release(names);
  }

  clear(): void {
    for (const names of this.told.values()) this.release(names);
    this.told.clear();
  }

  private release(names: string[] | 'hidden'): void {
    if (names === 'hidden') return void this.hiddenCount--;
    for (const name of names) {
      const uses = this.uses.get(name)! - 1;
      if (uses > 0) this.uses.set(name, uses);
      else if (this.uses.delete(name)) this.tell(name, false);
    }
  }
}
