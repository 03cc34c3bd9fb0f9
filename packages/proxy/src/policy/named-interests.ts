import type { Id } from '@chanmesh/router';
import { idToWire } from '@chanmesh/router/extension';

/** The ids that one neighbour has been told are wanted, under the names that they have there. */
export class NamedInterests<Interest> {
  private readonly told = new Map<string, string[] | 'hidden'>();
  private readonly uses = new Map<string, number>();
  private hiddenCount = 0;

  /** Interests with the same text are one. `tell` is called when a name gets its first use, and when it loses its last. */
  constructor(
    private readonly translate: (interest: Interest) => (Id | string)[] | 'hidden',
    private readonly tell: (name: string, wanted: boolean) => void,
  ) {}

  /** Whether something is wanted that cannot be named, so that the peer must send everything. */
  get anyHidden(): boolean {
    return this.hiddenCount > 0;
  }

  add(interest: Interest): void {
    if (this.told.has(String(interest))) return;
    const translated = this.translate(interest);
    const names =
      translated === 'hidden'
        ? translated
        : translated.map((id) => (typeof id === 'string' ? id : idToWire(id)));
    if (names.length > 0) this.told.set(String(interest), names);
    if (names === 'hidden') return void this.hiddenCount++;
    for (const name of names) {
      const uses = this.uses.get(name) ?? 0;
      this.uses.set(name, uses + 1);
      if (uses === 0) this.tell(name, true);
    }
  }

  /** Translates it anew. */
  review(interest: Interest): void {
    const before = this.told.get(String(interest)) ?? [];
    this.told.delete(String(interest));
    this.add(interest);
    this.release(before);
  }

  delete(interest: Interest): void {
    const names = this.told.get(String(interest)) ?? [];
    this.told.delete(String(interest));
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
