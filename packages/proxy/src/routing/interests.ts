import type { Id } from '@chanmesh/router';
import type { Neighbour } from '../mesh/neighbour.js';
import { Wants } from '../mesh/ops.js';

/** An id or pattern, in local names, that a neighbour has a receiver on. */
export interface Interest {
  readonly neighbour: Neighbour;
  readonly id: Id;
  readonly listed: boolean;
}

/** What one neighbour has said that it wants. */
export class Interests {
  private readonly neighbour: Neighbour;
  private flags = 0;
  private readonly byName = new Map<string, Interest[]>();

  constructor(neighbour: Neighbour) {
    this.neighbour = neighbour;
  }

  get size(): number {
    return this.byName.size;
  }

  all(): Interest[] {
    return [...this.byName.values()].flat();
  }

  has(flag: number): boolean {
    return (this.flags & flag) !== 0;
  }

  onWants(flags: number, first: boolean): void {
    const { neighbour } = this;
    const { offerings } = neighbour.mesh;
    const gained = flags & ~this.flags;
    this.flags = flags;
    if (this.has(Wants.allOffers) || !neighbour.crossing.translatesWants)
      offerings.takersOfAll.add(neighbour);
    else offerings.takersOfAll.delete(neighbour);
    for (const gateway of neighbour.mesh.gateways) gateway.review(neighbour);
    if (first || gained & (Wants.allOffers | Wants.logs)) offerings.offerAllTo(neighbour);
    if (gained & Wants.interests) neighbour.adverts.refresh();
  }

  add(name: string): void {
    if (this.byName.has(name)) return;
    const { neighbour } = this;
    const { mesh, crossing } = neighbour;
    neighbour.intake.checkIdCount();
    const interests = crossing
      .receiverIn(neighbour.intake.readId(name, undefined))
      .map((id) => ({ neighbour, id, listed: !crossing.blocks('blockOutward', id) }));
    this.byName.set(name, interests);
    for (const interest of interests) {
      mesh.offerings.addInterest(interest);
      if (interest.listed) mesh.port.list('recv', interest.id);
    }
  }

  delete(name: string): void {
    const { mesh } = this.neighbour;
    for (const interest of this.byName.get(name) ?? []) {
      mesh.offerings.deleteInterest(interest);
      if (interest.listed) mesh.port.unlist('recv', interest.id);
    }
    this.byName.delete(name);
  }

  clear(): void {
    this.neighbour.mesh.offerings.takersOfAll.delete(this.neighbour);
    for (const name of this.byName.keys()) this.delete(name);
  }
}
