import type { Id, IdKind, Kind } from '@chanmesh/router';
import { createIndex, type IdIndex } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import type { Turns } from '../changes/turns.js';
import { Traits, Wants } from '../wire/ops.js';
import type { Interest, Observation } from './observer.js';
import type { Offering } from './offering.js';
import type { OffersOut } from './offers-out.js';

/** Matches the streams that this router can offer with the neighbours that want them. */
export class Offerings {
  private readonly outs = new Map<PeerLink, OffersOut>();
  private readonly takersOfAll = new Set<OffersOut>();
  private readonly seeingNamespace = new Set<OffersOut>();
  private readonly lost = new Set<(id: Id) => boolean>();
  private readonly all = new Set<Offering>();
  private readonly byId: IdIndex<Kind, Offering>;
  private readonly interests: IdIndex<Kind, Interest>;

  constructor(
    kind: IdKind<Kind>,
    private readonly observation: Observation,
    private readonly turns: Pick<Turns, 'cause'>,
  ) {
    this.byId = createIndex(kind);
    this.interests = createIndex(kind);
  }

  addLink(out: OffersOut): void {
    this.outs.set(out.link, out);
    if (out.link.terms.seesNamespace) this.seeingNamespace.add(out);
  }

  deleteLink(out: OffersOut): void {
    this.outs.delete(out.link);
    this.takersOfAll.delete(out);
    this.seeingNamespace.delete(out);
  }

  /** A link has failed. Until the result is called, the search of a sender whose id it `concerns` is incomplete. */
  markLost(concerns: (id: Id) => boolean): () => void {
    this.lost.add(concerns);
    return () => this.lost.delete(concerns);
  }

  setTakesAll(out: OffersOut, takesAll: boolean): void {
    if (takesAll) this.takersOfAll.add(out);
    else this.takersOfAll.delete(out);
  }

  /** With `searching`, the offers are part of their sender's search for receivers. */
  add(offering: Offering, searching: boolean): void {
    const { id, traits } = offering.upstream;
    this.all.add(offering);
    if (traits & Traits.system) {
      for (const out of this.outs.values()) this.consider(offering, out);
      return;
    }
    this.byId.add(id, offering);
    const relayedSearch = searching && traits & Traits.broadcast && offering.upstream.path.length > 0;
    if (relayedSearch && [...this.lost].some((concerns) => concerns(id)))
      this.turns.cause?.hold().release(true);
    for (const out of this.takersOfAll) offering.offerTo(out, true, searching);
    for (const { link } of this.interests.matching(id))
      offering.offerTo(this.outs.get(link)!, true, searching);
    if (traits & Traits.transient) return;
    for (const out of this.seeingNamespace) offering.offerTo(out, false);
  }

  /** `ended` says that the stream is over, so that nobody looks for another way to it. */
  withdraw(offering: Offering, ended: boolean): void {
    this.all.delete(offering);
    if (!(offering.upstream.traits & Traits.system)) this.byId.delete(offering.upstream.id, offering);
    for (const link of offering.links()) offering.withdrawFrom(link, ended);
  }

  addInterest(interest: Interest): void {
    this.interests.add(interest.id, interest);
    this.observation.current?.interestAdded(interest);
    if (!this.takersOfAll.has(this.outs.get(interest.link)!)) this.offerMatches(interest);
  }

  offerMatches({ id, link }: Interest): void {
    for (const offering of this.byId.matchedBy(id)) offering.offerTo(this.outs.get(link)!, true);
  }

  /** What was offered for it stays offered until the stream ends. */
  deleteInterest(interest: Interest): void {
    this.interests.delete(interest.id, interest);
    this.observation.current?.interestDeleted(interest);
  }

  /** Makes every offer that the neighbour is due other than through its interests. */
  offerAllTo(out: OffersOut): void {
    if (!this.takersOfAll.has(out) && !this.seeingNamespace.has(out) && !out.link.terms.shareLogs) return;
    for (const offering of this.all) this.consider(offering, out);
  }

  private consider(offering: Offering, out: OffersOut): void {
    const { traits } = offering.upstream;
    const { link } = out;
    if (traits & Traits.system) {
      if (link.terms.shareLogs && link.wants(Wants.allOffers | Wants.logs)) offering.offerTo(out, true);
    } else if (this.takersOfAll.has(out)) {
      offering.offerTo(out, true);
    } else if (this.seeingNamespace.has(out) && !(traits & Traits.transient)) {
      offering.offerTo(out, false);
    }
  }
}
