import type { Kind } from '@chanmesh/router';
import { createIndex, type IdIndex } from '@chanmesh/router/extension';
import type { Mesh } from '../mesh/mesh.js';
import type { Neighbour } from '../mesh/neighbour.js';
import { Traits, Wants } from '../mesh/ops.js';
import type { Interest } from './interests.js';
import type { Offering } from './offering.js';

/** Matches the streams that this router can offer with the neighbours that want them. */
export class Offerings {
  readonly takersOfAll = new Set<Neighbour>();
  private readonly mesh: Mesh;
  private readonly all = new Set<Offering>();
  private readonly byId: IdIndex<Kind, Offering>;
  private readonly interests: IdIndex<Kind, Interest>;

  constructor(mesh: Mesh) {
    this.mesh = mesh;
    this.byId = createIndex(mesh.port.kind);
    this.interests = createIndex(mesh.port.kind);
  }

  add(offering: Offering): void {
    const { id, traits } = offering.upstream;
    this.all.add(offering);
    if (traits & Traits.system) {
      for (const neighbour of this.mesh.neighbours) this.consider(offering, neighbour);
      return;
    }
    this.byId.add(id, offering);
    for (const neighbour of this.takersOfAll) offering.offerTo(neighbour, true);
    for (const { neighbour } of this.interests.matching(id)) offering.offerTo(neighbour, true);
    if (traits & Traits.transient) return;
    for (const neighbour of this.mesh.confidants) offering.offerTo(neighbour, false);
  }

  /** `ended` says that the stream is over, so that nobody looks for another way to it. */
  withdraw(offering: Offering, ended: boolean): void {
    this.all.delete(offering);
    if (!(offering.upstream.traits & Traits.system)) this.byId.delete(offering.upstream.id, offering);
    for (const neighbour of offering.offers.keys()) offering.withdrawFrom(neighbour, ended);
  }

  addInterest(interest: Interest): void {
    this.interests.add(interest.id, interest);
    for (const gateway of this.mesh.gateways) gateway.interestAdded(interest);
    if (!this.takersOfAll.has(interest.neighbour)) this.offerMatches(interest);
  }

  offerMatches(interest: Interest): void {
    for (const offering of this.byId.matchedBy(interest.id)) offering.offerTo(interest.neighbour, true);
  }

  /** What was offered for it stays offered until the stream ends. */
  deleteInterest(interest: Interest): void {
    this.interests.delete(interest.id, interest);
    for (const gateway of this.mesh.gateways) gateway.interestDeleted(interest);
  }

  /** Makes every offer that the neighbour is due other than through its interests. */
  offerAllTo(neighbour: Neighbour): void {
    if (!this.takersOfAll.has(neighbour) && !this.mesh.confidants.has(neighbour) && !neighbour.shareLogs)
      return;
    for (const offering of this.all) this.consider(offering, neighbour);
  }

  private consider(offering: Offering, neighbour: Neighbour): void {
    const { traits } = offering.upstream;
    if (traits & Traits.system) {
      const wanted = neighbour.shareLogs && neighbour.interests.has(Wants.allOffers | Wants.logs);
      if (wanted) offering.offerTo(neighbour, true);
    } else if (this.takersOfAll.has(neighbour)) {
      offering.offerTo(neighbour, true);
    } else if (this.mesh.confidants.has(neighbour) && !(traits & Traits.transient)) {
      offering.offerTo(neighbour, false);
    }
  }
}
