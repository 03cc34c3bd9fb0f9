import type { Id } from '@chanmesh/router';
import type { RouterPort } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import { costOfInterest } from '../policy/costs.js';
import type { IdPolicy } from '../policy/id-policy.js';
import type { Interest } from './observer.js';
import type { Offerings } from './offerings.js';

/** The receivers, or the servers, that one neighbour has named, under the names that it used. */
export class Interests {
  private readonly byName = new Map<string, Interest[]>();
  private cost = 0;

  constructor(
    private readonly link: PeerLink,
    private readonly policy: IdPolicy,
    private readonly offerings: Pick<Offerings, 'addInterest' | 'deleteInterest'>,
    private readonly namespace: Pick<RouterPort, 'list' | 'unlist'>,
    private readonly serves: boolean,
  ) {}

  get heldBytes(): number {
    return this.cost;
  }

  get size(): number {
    return this.byName.size;
  }

  all(): Interest[] {
    return [...this.byName.values()].flat();
  }

  has(name: string): boolean {
    return this.byName.has(name);
  }

  add(name: string, theirs: Id): void {
    const { link, policy, serves } = this;
    const interests = policy
      .receiverIn(theirs)
      .map((id) => ({ link, id, serves, listed: !policy.blocks('blockOutward', id) }));
    this.byName.set(name, interests);
    this.cost += costOfInterest(
      name,
      interests.map(({ id }) => id),
    );
    for (const interest of interests) {
      this.offerings.addInterest(interest);
      if (interest.listed) this.namespace.list('recv', interest.id);
    }
  }

  delete(name: string): void {
    const interests = this.byName.get(name);
    if (interests)
      this.cost -= costOfInterest(
        name,
        interests.map(({ id }) => id),
      );
    for (const interest of interests ?? []) {
      this.offerings.deleteInterest(interest);
      if (interest.listed) this.namespace.unlist('recv', interest.id);
    }
    this.byName.delete(name);
  }

  /** The filter may have changed its mind. */
  refilter(readId: (name: string) => Id): void {
    for (const [name, interests] of [...this.byName]) {
      if (interests.every(({ id, listed }) => listed !== this.policy.blocks('blockOutward', id))) continue;
      this.delete(name);
      this.add(name, readId(name));
    }
  }

  clear(): void {
    for (const name of this.byName.keys()) this.delete(name);
  }
}
