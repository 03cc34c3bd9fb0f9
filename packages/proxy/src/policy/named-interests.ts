import type { Id } from '@chanmesh/router';
import { idToWire } from '@chanmesh/router/extension';

/** The ids that one neighbour has been told are wanted, under the names that they have there. */
export class NamedInterests {
  private readonly told = new Map<string, string[] | 'hidden'>();
  private readonly uses = new Map<string, number>();
  private hiddenCount = 0;

  /** `tell` is called when a name gets its first use, and when it loses its last. */
  constructor(
    private readonly translate: (id: Id) => Id[] | 'hidden',
    private readonly tell: (name: string, wanted: boolean) => void,
  ) {}

  /** Whether something is wanted that cannot be named, so that the peer must send everything. */
  get anyHidden(): boolean {
    return this.hiddenCount > 0;
  }

  texts(): string[] {
    return [...this.told.keys()];
  }

  add(id: Id): void {
    if (this.told.has(id.toString())) return;
    const translated = this.translate(id);
    const names = translated === 'hidden' ? translated : translated.map(idToWire);
    if (names.length > 0) this.told.set(id.toString(), names);
    if (names === 'hidden') return void this.hiddenCount++;
    for (const name of names) {
      const uses = this.uses.get(name) ?? 0;
      this.uses.set(name, uses + 1);
      if (uses === 0) this.tell(name, true);
    }
  }

  /** Translates it anew. */
  review(id: Id): void {
    const before = this.told.get(id.toString()) ?? [];
    this.told.delete(id.toString());
    this.add(id);
    this.release(before);
  }

  /** `text` is the id's. */
  delete(text: string): void {
    const names = this.told.get(text) ?? [];
    this.told.delete(text);
    this.release(names);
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
