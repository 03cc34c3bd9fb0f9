import type { Id } from '@chanmesh/router';
import { idToWire } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import type { IdPolicy } from '../policy/id-policy.js';
import { Wants } from '../wire/ops.js';

/** What this router has told one neighbour that it wants. */
export class Advert {
  private flags: number | undefined;
  /** For each local receiver's id, the names it was told under. Absent until the peer has a use for them. */
  private told: Map<string, string[] | 'hidden'> | undefined;
  private readonly uses = new Map<string, number>();
  private hidden = 0;

  constructor(
    readonly link: PeerLink,
    private readonly policy: IdPolicy,
  ) {}

  /** Tells the peer what has changed, other than single receivers. `own` are the flags that hold whatever is named. */
  refresh(own: number, receivers: () => Iterable<Id>): void {
    const { link } = this;
    const takesAll = (own & Wants.allOffers) !== 0 || !this.policy.translatesWants;
    // A hub that takes everything spares most of its clients the list of its receivers.
    if (!this.told && (!takesAll || link.terms.seesNamespace || link.wants(Wants.interests))) {
      this.told = new Map();
      for (const id of receivers()) this.add(id);
    }
    const flags = own | (takesAll || this.hidden > 0 ? Wants.allOffers : 0);
    if (flags === this.flags) return;
    this.flags = flags;
    link.tell(0, { op: 'wants', flags });
  }

  /** Returns whether `refresh` must follow, because the id may not be named. */
  add(id: Id): boolean {
    if (!this.told) return false;
    const translated = this.policy.receiverOut(id);
    if (translated === 'hidden') {
      this.hidden++;
      this.told.set(id.toString(), translated);
      return true;
    }
    const names = translated.map(idToWire);
    if (names.length > 0) this.told.set(id.toString(), names);
    for (const name of names) {
      const uses = this.uses.get(name) ?? 0;
      this.uses.set(name, uses + 1);
      if (uses === 0) this.link.tell(0, { op: 'interest', id: name });
    }
    return false;
  }

  /** Returns whether `refresh` must follow. */
  delete(id: Id): boolean {
    const names = this.told?.get(id.toString()) ?? [];
    this.told?.delete(id.toString());
    if (names === 'hidden') return this.hidden-- > 0;
    for (const name of names) {
      const uses = this.uses.get(name)! - 1;
      if (uses > 0) this.uses.set(name, uses);
      else if (this.uses.delete(name)) this.link.tell(0, { op: 'disinterest', id: name });
    }
    return false;
  }
}
