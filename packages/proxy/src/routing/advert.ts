import type { Id } from '@chanmesh/router';
import type { PeerLink } from '../changes/peer-link.js';
import type { IdPolicy } from '../policy/id-policy.js';
import { NamedInterests } from '../policy/named-interests.js';
import { Wants } from '../wire/ops.js';

/** What this router has told one neighbour that it wants. */
export class Advert {
  private flags: number | undefined;
  /** Absent until the peer has a use for the ids of local receivers. */
  private named: NamedInterests | undefined;
  /** Absent until the peer has a bridge that may act for them. */
  private servers: NamedInterests | undefined;

  constructor(
    readonly link: PeerLink,
    private readonly policy: IdPolicy,
  ) {}

  /** Tells the peer what has changed, other than single receivers. `own` are the flags that hold whatever is named. */
  refresh(own: number, receivers: () => Iterable<Id>, servers: () => Iterable<Id>): void {
    const { link } = this;
    const takesAll = (own & Wants.allOffers) !== 0 || !this.policy.translatesWants;
    // A hub that takes everything spares most of its clients the list of its receivers.
    if (!this.named && (!takesAll || link.terms.seesNamespace || link.wants(Wants.interests))) {
      this.named = new NamedInterests(
        (id) => this.policy.receiverOut(id),
        (id, wanted) => link.tell(0, { op: wanted ? 'interest' : 'disinterest', id }),
      );
      for (const id of receivers()) this.named.add(id);
    }
    if (!this.servers && link.wants(Wants.bridged) && link.wants(Wants.interests)) {
      this.servers = new NamedInterests(
        (id) => (this.policy.translatesWants ? this.policy.receiverOut(id) : 'hidden'),
        (id, on) => link.tell(0, { op: 'serves', id, on }),
      );
      for (const id of servers()) this.servers.add(id);
    }
    const flags = own | (takesAll || this.named?.anyHidden ? Wants.allOffers : 0);
    if (flags === this.flags) return;
    this.flags = flags;
    link.tell(0, { op: 'wants', flags });
  }

  refilter(receivers: Iterable<Id>, servers: Iterable<Id>): void {
    for (const id of receivers) this.named?.review(id);
    for (const id of servers) this.servers?.review(id);
  }

  updateServer(id: Id, on: boolean): void {
    if (on) this.servers?.add(id);
    else this.servers?.delete(id.toString());
  }

  /** Returns whether `refresh` must follow, because what cannot be named has changed. */
  update(id: Id, wanted: boolean): boolean {
    const { named } = this;
    const before = named?.anyHidden;
    if (wanted) named?.add(id);
    else named?.delete(id.toString());
    return named?.anyHidden !== before;
  }
}
