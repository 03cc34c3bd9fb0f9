import type { Id, Kind, Router } from '@chanmesh/router';
import type { Outlet, SenderPort } from '@chanmesh/router/extension';
import { Feed } from '../flow/feed.js';
import { type Mesh, meshOf } from '../mesh/mesh.js';
import type { Neighbour } from '../mesh/neighbour.js';
import { Traits, Wants } from '../mesh/ops.js';
import { UpHop } from '../routing/hop.js';
import type { Interest } from '../routing/interests.js';
import type { Offer } from '../routing/offer.js';
import { Relay } from '../routing/relay.js';
import type { Stream } from '../routing/stream.js';
import { Exit } from './exit.js';
import { Inlet } from './inlet.js';
import { Overlaps } from './overlaps.js';

/** How the mesh names a stream and its messages. A bridge sends both along, so that copies can be told apart. */
export interface Numbering {
  readonly serial: number;
  /** How many messages the mesh has numbered, the one being pushed included if it got a number. */
  readonly numbered: number;
  /** If receivers are still being looked for, returns `true` and calls `then` once they are found. */
  afterSearch(then: () => void): boolean;
}

export interface GatewayEvents {
  /** A leaf has a receiver on `id`, until the result is called. */
  leafWants(id: Id): () => void;
  /** A leaf has a broadcast sender. Returns the outlet for it, if it crosses the bridge. */
  leafSends(exit: Exit): Outlet | undefined;
  /** That outlet threw for a message, whose send has long since resolved. */
  leafRefused(id: Id, error: unknown): void;
  /** A stream has begun or ceased to reach a receiver over links. */
  routesChanged(serial: number): void;
}

/**
 * A bridge's place in the mesh. With `relays`, the bridge also acts for the router's leaves: the neighbours that have
 * no other link and no bridge. Nobody else can be acting for those, so nothing enters or leaves the mesh twice.
 */
export class Gateway {
  readonly overlaps: Overlaps;
  private readonly mesh: Mesh;
  private readonly leaves = new Set<Neighbour>();
  private readonly wants = new Map<Interest, () => void>();
  private readonly exits = new Map<Stream, Exit>();
  private readonly inlets = new Set<Inlet>();

  constructor(
    router: Router<Kind>,
    public relays: boolean,
    readonly events: GatewayEvents,
  ) {
    this.mesh = meshOf(router);
    this.mesh.checkOpen();
    this.overlaps = this.mesh.overlaps ?? this.trackOverlaps();
  }

  get routerName(): string {
    return this.mesh.greeting.router;
  }

  start(): void {
    this.mesh.gateways.add(this);
    this.reviewAll();
  }

  /** Stops acting for leaves. Resolves when what they had sent has left through its outlet. */
  async releaseLeaves(): Promise<void> {
    const exits = [...this.exits.values()];
    this.relays = false;
    this.reviewAll();
    await Promise.all(exits.map((exit) => exit.closed));
  }

  close(): void {
    const { mesh } = this;
    mesh.gateways.delete(this);
    void this.releaseLeaves();
    if (mesh.gateways.size > 0) return;
    this.overlaps.clear();
    mesh.overlaps = undefined;
  }

  /** Resolves when the router's changes have gone through the mesh, and so have reached the bridge. */
  settled(): Promise<void> {
    return this.mesh.settled();
  }

  numberingOf(sender: SenderPort): Numbering {
    const origin = this.mesh.origins.get(sender)!;
    return {
      serial: origin.serial,
      get numbered() {
        return origin.numbered;
      },
      afterSearch: (then) => origin.searching && (origin.afterSearch ??= []).push(then) > 0,
    };
  }

  openInlet(id: Id): Inlet {
    return new Inlet(this.mesh, id, this.leaves, this.inlets);
  }

  /** The neighbour may have become a leaf, or ceased to be one. */
  review(neighbour: Neighbour): void {
    const { mesh, leaves } = this;
    const { interests } = neighbour;
    const alone = interests.has(Wants.soleLink) && !interests.has(Wants.bridged);
    const isLeaf = this.relays && neighbour.relay && alone && mesh.neighbours.has(neighbour);
    if (isLeaf === leaves.has(neighbour)) return;
    if (!isLeaf) return this.release(neighbour);
    leaves.add(neighbour);
    for (const interest of interests.all()) {
      this.interestAdded(interest);
      mesh.offerings.offerMatches(interest);
    }
    for (const offer of [...neighbour.offers.values()]) if (!offer.withdrawn) this.offered(offer);
  }

  interestAdded(interest: Interest): void {
    const { neighbour, id, listed } = interest;
    if (!this.leaves.has(neighbour) || !(listed || id.isPattern)) return;
    this.wants.set(interest, this.events.leafWants(id));
  }

  interestDeleted(interest: Interest): void {
    this.wants.get(interest)?.();
    this.wants.delete(interest);
  }

  offered(offer: Offer): void {
    const { stream, neighbour, path, traits } = offer;
    const carried = (traits & (Traits.broadcast | Traits.system)) === Traits.broadcast;
    if (!carried || path.length > 1 || !this.leaves.has(neighbour)) return;
    let exit = this.exits.get(stream);
    if (!exit) {
      exit = new Exit(this.mesh, offer, (error) => this.events.leafRefused(stream.id, error));
      const outlet = this.events.leafSends(exit);
      if (!outlet) return;
      this.exits.set(stream, exit);
      exit.start(outlet);
    }
    stream.bind(exit);
  }

  streamGone(stream: Stream): void {
    const exit = this.exits.get(stream);
    this.exits.delete(stream);
    exit?.leave();
  }

  private release(neighbour: Neighbour): void {
    this.leaves.delete(neighbour);
    for (const interest of neighbour.interests.all()) this.interestDeleted(interest);
    for (const [stream, { leaf }] of this.exits) if (leaf === neighbour) this.streamGone(stream);
    if (!neighbour.over) for (const inlet of this.inlets) inlet.exclude(neighbour);
  }

  private reviewAll(): void {
    const { mesh } = this;
    mesh.change(() => {
      mesh.refreshAdverts();
      for (const neighbour of mesh.neighbours) this.review(neighbour);
    });
  }

  private trackOverlaps(): Overlaps {
    const overlaps = (this.mesh.overlaps = new Overlaps(this.mesh));
    for (const { hops } of this.mesh.neighbours) {
      for (const hop of hops.values()) {
        if (!(hop instanceof UpHop)) continue;
        if (hop.end instanceof Feed) hop.end.trackOverlap(hop.upstream);
        else if (hop.end instanceof Relay) hop.end.trackOverlap(true);
      }
    }
    return overlaps;
  }
}
