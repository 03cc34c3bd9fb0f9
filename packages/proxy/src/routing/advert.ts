import type { Id } from '@chanmesh/router';
import type { PeerLink } from '../changes/peer-link.js';
import type { IdPolicy } from '../policy/id-policy.js';
import { NamedInterests } from '../policy/named-interests.js';
import { Wants } from '../wire/ops.js';

/** An id or pattern, and how many of each kind this router has on it. */
export interface Wanted {
  readonly id: Id;
  receivers: number;
  servers: number;
}

/** What this router has told one neighbour that it wants. */
export class Advert {
  private flags: number | undefined;
  /** Absent until the peer has a use for the ids of local receivers. */
  private named: NamedInterests<Id> | undefined;
  /** Absent until the peer has a bridge that may act for this router. Servers are then named here instead. */
  private servers: NamedInterests<Id> | undefined;

  constructor(
    readonly link: PeerLink,
    private readonly policy: IdPolicy,
  ) {}

  says(flag: number): boolean {
    return ((this.flags ?? 0) & flag) !== 0;
  }

  /** Tells the peer what has changed, other than single receivers. `own` are the flags that hold whatever is named. */
  refresh(own: number, wanted: () => Iterable<Wanted>): void {
    const { link } = this;
    const takesAll = (own & Wants.allOffers) !== 0 || !this.policy.translatesWants;
    const [named, servers] = [this.named, this.servers];
    const translate = (id: Id): Id[] | 'hidden' => this.policy.receiverOut(id);
    // A hub that takes everything spares most of its clients the list of its receivers.
    if (!takesAll || link.terms.seesNamespace || link.wants(Wants.interests))
      this.named ??= new NamedInterests<Id>(translate, (id, on) =>
        link.tell(0, { op: on ? 'interest' : 'disinterest', id }),
      );
    if (link.terms.version > 1 && link.wants(Wants.bridged) && link.wants(Wants.interests))
      this.servers ??= new NamedInterests<Id>(translate, (id, on) => link.tell(0, { op: 'serves', id, on }));
    if (named !== this.named || servers !== this.servers) for (const each of wanted()) this.update(each);
    const flags = own | (takesAll || this.anyHidden ? Wants.allOffers : 0);
    if (flags === this.flags) return;
    this.flags = flags;
    link.tell(0, { op: 'wants', flags });
  }

  refilter({ id, receivers, servers }: Wanted): void {
    if (servers > 0) this.servers?.review(id);
    if (receivers > 0 || !this.servers) this.named?.review(id);
  }

  /** Returns whether `refresh` must follow, because what cannot be named has changed. */
  update({ id, receivers, servers }: Wanted): boolean {
    const before = this.anyHidden;
    if (servers > 0) this.servers?.add(id);
    else this.servers?.delete(id);
    if (receivers > 0 || (servers > 0 && !this.servers)) this.named?.add(id);
    else this.named?.delete(id);
    return this.anyHidden !== before;
  }

  private get anyHidden(): boolean {
    return Boolean(this.named?.anyHidden || this.servers?.anyHidden);
  }
}
