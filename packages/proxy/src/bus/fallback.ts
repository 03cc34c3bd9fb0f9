import { RouterFlags, Status } from '../wire/ops.js';
import type { Adjacency } from './adjacency.js';
import type { Topology } from './graph/topology.js';

interface Facts {
  readonly streamsOnly: boolean;
  readonly bridges: number;
}

/**
 * Decides when `publish` must use streams: while a router with no bus is in reach, or more than one bridge.
 * Only streams are known to such a router, and only their messages can be told from copies that a bridge brings.
 */
export class Fallback {
  private readonly own = { oldPeers: 0, bridges: 0 };
  /** The links that are not between relays; and those of them whose peers have something to say here. */
  private readonly edges = new Set<Adjacency>();
  private readonly telling = new Set<Adjacency>();
  /** Links that have come to be between relays, until the graph has their peers and so what those had said. */
  private readonly promoted = new Set<Adjacency>();
  private known: Facts = { streamsOnly: false, bridges: 0 };

  constructor(
    private readonly topology: Pick<Topology, 'relay' | 'others' | 'describe'>,
    private readonly changed: () => void,
  ) {}

  get on(): boolean {
    return this.known.streamsOnly || this.bridgesOverlap;
  }

  /** Whether it is on, and what others publish may pass through this router. */
  get onForOthers(): boolean {
    return this.on && (this.topology.relay || this.own.oldPeers > 0 || this.own.bridges > 0);
  }

  /** Whether a router with no bus, or any bridge, is in reach. */
  get foreign(): boolean {
    return this.known.streamsOnly || this.known.bridges > 0;
  }

  get bridgesOverlap(): boolean {
    return this.known.bridges > 1;
  }

  count(what: keyof Fallback['own'], change: 1 | -1): void {
    this.own[what] += change;
    this.review(true);
  }

  /** A link has come, gone or changed, or its peer's status has. */
  update(adjacency: Adjacency): void {
    const { edges, telling } = this;
    const isEdge = !adjacency.core && adjacency.link.state !== 'closed';
    let mattered = telling.delete(adjacency);
    if (mattered && adjacency.core) this.promoted.add(adjacency);
    if (adjacency.link.state === 'closed') mattered = this.promoted.delete(adjacency) || mattered;
    if (isEdge) edges.add(adjacency);
    else edges.delete(adjacency);
    if (isEdge && adjacency.peerSays(Status.streamsOnly | Status.bridged)) telling.add(adjacency);
    if (mattered || telling.has(adjacency)) this.review(false);
    if (isEdge) this.tell(adjacency);
  }

  review(ownChanged: boolean): void {
    const { own, topology, known: before } = this;
    const peers = [...this.telling];
    let streamsOnly = own.oldPeers > 0 || peers.some((peer) => peer.peerSays(Status.streamsOnly));
    let bridges = own.bridges + peers.filter((peer) => peer.peerSays(Status.bridged)).length;
    for (const link of this.promoted)
      if (topology.others().some(({ router }) => router === link.peerName)) this.promoted.delete(link);
    streamsOnly ||= this.promoted.size > 0 && this.on;
    topology.describe(streamsOnly, bridges);
    for (const other of topology.others()) {
      streamsOnly ||= (other.flags & RouterFlags.streamsOnly) !== 0;
      bridges += other.bridges;
    }
    this.known = { streamsOnly, bridges };
    if (!ownChanged && streamsOnly === before.streamsOnly && bridges === before.bridges) return;
    for (const adjacency of this.edges) this.tell(adjacency);
    this.changed();
  }

  /** A leaf speaks only for itself, or what it had heard would come back to it. */
  private tell(to: Adjacency): void {
    const { own, known } = this;
    const { relay } = this.topology;
    to.say(Status.streamsOnly, relay ? this.on : own.oldPeers > 0 || own.bridges > 1);
    to.say(
      Status.bridged,
      (relay ? known.bridges - Number(this.telling.has(to) && to.peerSays(Status.bridged)) : own.bridges) > 0,
    );
  }
}
