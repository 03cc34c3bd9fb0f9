import { RouterFlags, Status } from '../../wire/ops.js';
import type { Topology } from '../relay/topology.js';
import type { BusLink } from '../shared/bus-link.js';

/**
 * Decides when `publish` must use streams: while a router with no bus is in reach, or more than one bridge.
 * Only streams are known to such a router, and only their messages can be told from copies that a bridge brings.
 */
export class Fallback {
  private readonly own = { oldPeers: 0, bridges: 0 };
  /** The links that are not between relays, and whose peers have something to say here. */
  private readonly telling = new Set<BusLink>();
  /** Links that have come to be between relays, until the graph has their peers and so what those had said. */
  private readonly promoted = new Set<BusLink>();
  private known = { streamsOnly: false, bridges: 0 };
  private topology: Topology | undefined;

  constructor(private readonly links: ReadonlySet<BusLink>) {}

  get on(): boolean {
    return this.known.streamsOnly || this.bridgesOverlap;
  }

  /** Whether it is on, and what others publish may pass through this router. */
  get onForOthers(): boolean {
    return this.on && (this.topology !== undefined || this.own.oldPeers > 0 || this.own.bridges > 0);
  }

  /** Whether a router with no bus, or any bridge, is in reach. */
  get foreign(): boolean {
    return this.known.streamsOnly || this.known.bridges > 0;
  }

  get bridgesOverlap(): boolean {
    return this.known.bridges > 1;
  }

  /** The router has become a relay. Like the next three, it returns whether what is known has changed. */
  follow(topology: Topology): boolean {
    this.topology = topology;
    return this.review(true);
  }

  count(what: keyof Fallback['own'], change: 1 | -1): boolean {
    this.own[what] += change;
    return this.review(true);
  }

  /** A link has come or gone, or its peer's status has changed. */
  update(link: BusLink): boolean {
    const { telling, promoted } = this;
    const { status } = link;
    const over = link.link.state === 'closed';
    const mattered = telling.delete(link) || (over && status.core);
    if (over) promoted.delete(link);
    else if (mattered && status.core) promoted.add(link);
    else if (!status.core && status.peerSays(Status.streamsOnly | Status.bridged)) telling.add(link);
    const changed = (mattered || telling.has(link)) && this.review(false);
    this.tell(link);
    return changed;
  }

  review(ownChanged: boolean): boolean {
    const { own, topology, promoted, known: before } = this;
    const peers = Array.from(this.telling, ({ status }) => status);
    const others = topology?.others() ?? [];
    for (const link of promoted)
      if (others.some(({ router }) => router === link.peerName)) promoted.delete(link);
    const here =
      own.oldPeers > 0 ||
      peers.some((peer) => peer.peerSays(Status.streamsOnly)) ||
      (promoted.size > 0 && this.on);
    const near = own.bridges + peers.filter((peer) => peer.peerSays(Status.bridged)).length;
    const streamsOnly = here || others.some(({ flags }) => flags & RouterFlags.streamsOnly);
    const bridges = others.reduce((sum, other) => sum + other.bridges, near);
    this.known = { streamsOnly, bridges };
    topology?.describe({ flags: here ? RouterFlags.streamsOnly : 0, bridges: near, sideways: bridges > 1 });
    if (!ownChanged && streamsOnly === before.streamsOnly && bridges === before.bridges) return false;
    for (const link of this.links) this.tell(link);
    return true;
  }

  /** A leaf speaks only for itself, or what it had heard would come back to it. */
  private tell(to: BusLink): void {
    const { own, known, topology } = this;
    const { status } = to;
    if (status.core) return;
    status.say(Status.streamsOnly, topology ? this.on : own.oldPeers > 0 || own.bridges > 1);
    status.say(
      Status.bridged,
      (topology ? known.bridges - Number(status.peerSays(Status.bridged)) : own.bridges) > 0,
    );
  }
}
