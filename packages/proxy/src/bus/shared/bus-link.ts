import type { PeerLink } from '../../changes/peer-link.js';
import { Cost } from '../../policy/costs.js';
import { grantOf, succeeds } from '../../policy/grants.js';
import type { IdPolicy } from '../../policy/id-policy.js';
import type { Ingress } from '../../policy/ingress.js';
import { type Op, Roles, Status } from '../../wire/ops.js';
import { Acknowledger, type Acknowledging } from './acknowledger.js';
import type { Demand } from './demand.js';
import { Inbound, type Receiving } from './inbound.js';
import { LinkStatus } from './link-status.js';
import { Outbound, type Sending } from './outbound.js';
import { PeerInterests } from './peer-interests.js';
import { ShortWay } from './short-way.js';
import { Waste } from './waste.js';

/**
 * - `closing`: this end has begun to close it in good order.
 * - `moved`: it is closing, and the relay at one end has made another link into the same mesh.
 * - `replaced`: the leaf at one end has another link into the same mesh, which brings all that this one would.
 */
export type Phase = 'working' | 'closing' | 'moved' | 'replaced';

/** What a router's links have in common. */
export interface LinkParts {
  readonly sending: Sending;
  readonly receiving: Receiving;
  readonly acknowledging: Acknowledging;
  readonly demand: Demand;
}

/** One link's parts in the bus. */
export class BusLink {
  readonly status: LinkStatus;
  readonly outbound: Outbound;
  readonly inbound: Inbound;
  readonly shortWay: ShortWay;
  readonly interests: PeerInterests;
  readonly peerName: string;
  private current: Phase = 'working';
  /** Until the peer has greeted, it may yet say that it is owed kept batches, which must go first. */
  private readonly openGate: () => void;
  private waiters: { readonly holds: () => boolean; readonly then: () => void }[] = [];

  /** `number` tells it from the router's other links. */
  constructor(
    { sending, receiving, acknowledging, demand }: LinkParts,
    readonly link: PeerLink,
    readonly policy: IdPolicy,
    ingress: Ingress,
    number: number,
  ) {
    const { router, identity } = link.terms.peer;
    this.peerName = router;
    this.status = new LinkStatus(link, number, grantOf(identity, policy.mountPrefix));
    this.outbound = new Outbound(sending, link, policy, this.status, ingress.limits.bufferedBytes);
    this.inbound = new Inbound(
      receiving,
      this.outbound,
      ingress,
      new Acknowledger(acknowledging, link),
      new Waste(demand, this.outbound, ingress),
    );
    this.shortWay = new ShortWay(receiving, this.inbound, this.outbound);
    this.interests = new PeerInterests(this.outbound, ingress, receiving.routes, demand);
    this.openGate = this.outbound.shutGate();
    this.status.say(Status.folds, !policy.translatesWants);
  }

  get phase(): Phase {
    return this.current;
  }

  /** Flags of `Roles`: what the peer has been to this router. One with no bus may have been either. */
  get roles(): number {
    if (this.link.terms.version === 1) return Roles.receives | Roles.publishes;
    return (this.interests.any ? Roles.receives : 0) | (this.inbound.used ? Roles.publishes : 0);
  }

  /** How many published messages the peer has yet to get. */
  get backlog(): number {
    return this.outbound.backlog.load.count + this.outbound.inFlight.load.count;
  }

  /** The memory that it takes. What waits for the peer counts against those who sent it. */
  get heldBytes(): number {
    return this.inbound.account.size + this.interests.heldBytes + this.outbound.inFlight.size * Cost.receipt;
  }

  /** Whether what is given to it from now on will arrive, and the peer says the same. */
  get connected(): boolean {
    const either = Status.carrying | Status.holding;
    return this.status.says(either) && this.status.peerSays(either);
  }

  /** Whether what this router publishes has the same identity and mount by both links. */
  hasGrantOf({ status, policy }: BusLink): boolean {
    return (
      this.policy.mountPrefix === policy.mountPrefix && succeeds(this.status.peerGrant, status.peerGrant)
    );
  }

  enter(phase: Exclude<Phase, 'working'>): void {
    if (this.current === 'working' || phase !== 'closing') this.current = phase;
  }

  onStatus(op: Op<'status'>): void {
    const first = !this.status.greeted;
    this.status.onStatus(op);
    if (first) this.openGate();
    this.interests.review();
    this.outbound.review();
  }

  /** Calls `then` once something `holds` of either end's status. Call `review` after each change of this end's. */
  when(holds: () => boolean, then: () => void): void {
    this.waiters.push({ holds, then });
    this.review();
  }

  review(): void {
    for (const waiter of this.waiters) {
      if (!this.waiters.includes(waiter) || !waiter.holds()) continue;
      this.waiters = this.waiters.filter((other) => other !== waiter);
      waiter.then();
    }
  }
}
