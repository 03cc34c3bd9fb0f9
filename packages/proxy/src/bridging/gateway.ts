import type { Id } from '@chanmesh/router';
import type { Outlet, SenderPort } from '@chanmesh/router/extension';
import type { Bridges, BusBridge } from '../bus/bridges.js';
import type { BusTap } from '../bus/tap.js';
import type { PeerLink } from '../changes/peer-link.js';
import { randomNumber, type Runtime, settle } from '../changes/runtime.js';
import { Cause } from '../changes/turns.js';
import type { Channels } from '../channels/channels.js';
import type { RoutingTables } from '../routing/link-routing.js';
import type { Bindable, Interest, PeerView } from '../routing/observer.js';
import { Traits, Wants } from '../wire/ops.js';
import { BridgeReceiver } from './bridge-receiver.js';
import { BridgeSender } from './bridge-sender.js';
import type { Gateways } from './gateways.js';
import { LeafPicker } from './leaf-picker.js';
import { LeafStream } from './leaf-stream.js';
import type { Overlaps } from './overlaps.js';

/** How the mesh names a stream and its messages. A bridge sends both along, so that copies can be told apart. */
export interface Numbering {
  readonly serial: number;
  /** How many messages the mesh has numbered, the one being pushed included if it got a number. */
  readonly numbered: number;
  /** If receivers are still being looked for, returns `true` and calls `then` once they are found. */
  afterSearch(then: () => void): boolean;
}

export interface GatewayEvents {
  /** Takes what is published, here or at a leaf, while no stream has to carry it. */
  readonly tap: BusTap;
  /** A leaf has a receiver on `id`, until the result is called. */
  leafWants(id: Id): () => void;
  /** A leaf has a broadcast sender. Returns the outlet for it, if it crosses the bridge. */
  leafSends(receiver: BridgeReceiver): Outlet | undefined;
  /** A leaf has a server on `id`, until the result is called. */
  leafServes?(id: Id): () => void;
  /** A leaf has a caller, or a sender that may pick any receiver. The result is called when the bridge should leave it. */
  leafPicks?(stream: LeafStream): (() => void) | undefined;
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
  private readonly leaves = new Set<PeerLink>();
  private readonly wants = new Map<Interest, () => void>();
  private readonly receivers = new Map<Bindable, BridgeReceiver>();
  private readonly senders = new Set<BridgeSender | LeafPicker>();
  private readonly picking = new Map<Bindable, { readonly leaf: PeerLink; readonly leave: () => void }>();
  private onBus: BusBridge | undefined;

  constructor(
    private readonly runtime: Runtime,
    private readonly tables: Pick<RoutingTables, 'routerName' | 'adverts' | 'offerings'>,
    private readonly channels: Channels,
    private readonly bridges: Bridges,
    private readonly gateways: Gateways,
    private actsForLeaves: boolean,
    private readonly events: GatewayEvents,
  ) {
    this.overlaps = gateways.overlaps;
  }

  get routerName(): string {
    return this.tables.routerName;
  }

  get relays(): boolean {
    return this.actsForLeaves;
  }

  /**
   * If another bridge is in reach, returns a promise: the bridge must not listen for broadcasts before that resolves.
   * By then every router publishes on streams, whose copies can be told apart.
   */
  start(): Promise<void> | undefined {
    const { turns } = this.runtime;
    const finish = turns.beginChange();
    this.gateways.add(this);
    const known = new Promise<void>((resolve) =>
      turns.run(() => (this.onBus = this.bridges.add(this.events.tap)), new Cause(() => resolve())),
    );
    this.reviewAll();
    if (!this.bridges.overlap || !this.onBus) return void known.then(finish);
    return this.onBus.join(known).finally(finish);
  }

  /** Stops acting for leaves. Resolves when what they had sent has left through its outlet. */
  async releaseLeaves(): Promise<void> {
    if (this.leaves.size > 0) await this.onBus?.gathered();
    await this.dropLeaves();
  }

  private async dropLeaves(): Promise<void> {
    const receivers = [...this.receivers.values()];
    this.actsForLeaves = false;
    this.reviewAll();
    await Promise.all(receivers.map((receiver) => receiver.closed));
  }

  close(): void {
    this.gateways.delete(this);
    void this.dropLeaves();
    this.runtime.turns.change(() => {
      if (this.onBus) this.bridges.delete(this.onBus);
      this.onBus = undefined;
    });
  }

  /** Resolves when the router's changes have gone through the mesh, and so have reached the bridge. */
  settled(): Promise<void> {
    return settle(this.runtime);
  }

  numberingOf(sender: SenderPort): Numbering {
    return this.channels.originOf(sender)!;
  }

  /**
   * Passes a message on to the leaves that want it. Throws as `publish` does. Returns `false`, taking nothing, while
   * that must be done through `openSender`. An id that has such a sender must keep to it until it is quiet.
   */
  publishToLeaves(id: Id, value: unknown): boolean {
    return this.onBus?.publishToLeaves(id, value) ?? false;
  }

  openSender(id: Id): BridgeSender {
    const sender = new BridgeSender(this.channels, id, this.leaves, () => this.senders.delete(sender));
    this.senders.add(sender);
    sender.holdUntil((then) => this.onBus?.afterFinished(id, then) ?? false);
    return sender;
  }

  /** `changed` is called when its targets change, or one of them may be ready again. */
  openPicker(id: Id, duplex: boolean, changed: () => void): LeafPicker {
    const closed = (): void => void this.senders.delete(picker);
    const picker = new LeafPicker(this.channels, id, duplex, this.leaves, { changed, closed });
    this.senders.add(picker);
    return picker;
  }

  wantsOn(link: PeerLink): number {
    return Wants.bridged | (this.relays && link.terms.relay ? Wants.allOffers | Wants.interests : 0);
  }

  /** The neighbour may have become a leaf, or ceased to be one. */
  review(peer: PeerView): void {
    const { link } = peer;
    const alone = link.wants(Wants.soleLink) && !link.wants(Wants.bridged);
    const isLeaf = this.relays && link.terms.relay && alone && link.state !== 'closed';
    // A leaf that moves belongs to its old link until that has closed. But each of its runs goes by one link only.
    const arriving = isLeaf && !this.leaves.has(link) && link.wants(Wants.moving);
    this.onBus?.setArriving(link, arriving);
    if (isLeaf === this.leaves.has(link) || arriving) return;
    if (!isLeaf) return this.release(peer);
    this.leaves.add(link);
    this.onBus?.setLeaf(link, true);
    for (const interest of peer.peerInterests()) {
      this.interestAdded(interest);
      this.tables.offerings.offerMatches(interest);
    }
    for (const server of peer.peerServers()) this.serverAdded(server);
    for (const stream of peer.peerStreams()) this.streamAdopted(stream, link);
  }

  interestAdded(interest: Interest): void {
    const { link, id, listed } = interest;
    if (this.leaves.has(link) && (listed || id.isPattern))
      this.wants.set(interest, this.events.leafWants(id));
  }

  /** `interestDeleted` follows. */
  serverAdded(server: Interest): void {
    const stop =
      this.leaves.has(server.link) &&
      (server.listed || server.id.isPattern) &&
      this.events.leafServes?.(server.id);
    if (stop) this.wants.set(server, stop);
  }

  interestDeleted(interest: Interest): void {
    this.wants.get(interest)?.();
    this.wants.delete(interest);
  }

  streamAdopted(stream: Bindable, link: PeerLink): void {
    if (stream.traits & Traits.system || !this.leaves.has(link)) return;
    if (!(stream.traits & Traits.broadcast)) return this.offerPicking(stream, link);
    let receiver = this.receivers.get(stream);
    if (!receiver) {
      const refused = (error: unknown): void => this.events.leafRefused(stream.id, error);
      const afterSearch = (then: () => void): boolean => this.bridges.overlap && stream.afterSearch(then);
      receiver = new BridgeReceiver(stream, link, randomNumber(this.runtime.clock), refused, afterSearch);
      const outlet = this.events.leafSends(receiver);
      if (!outlet) return;
      this.receivers.set(stream, receiver);
      receiver.start(outlet);
      this.channels.addReceiver(receiver);
    }
    stream.bind(receiver);
  }

  streamGone(stream: Bindable): void {
    this.picking.get(stream)?.leave();
    this.picking.delete(stream);
    const receiver = this.receivers.get(stream);
    if (!receiver) return;
    this.receivers.delete(stream);
    this.channels.deleteReceiver(receiver);
    receiver.leave();
  }

  routesChanged(serial: number): void {
    this.events.routesChanged(serial);
  }

  /** A leaf of version 1 does not say which senders choose for themselves, and knows no fallback. */
  private offerPicking(stream: Bindable, leaf: PeerLink): void {
    if (
      leaf.terms.version === 1 ||
      stream.traits & (Traits.keyed | Traits.retries) ||
      this.picking.has(stream)
    )
      return;
    const leave = this.events.leafPicks?.(new LeafStream(stream, leaf, this.channels, this.runtime.turns));
    if (leave) this.picking.set(stream, { leaf, leave });
  }

  private release(peer: PeerView): void {
    const { link } = peer;
    this.leaves.delete(link);
    this.onBus?.setLeaf(link, false);
    for (const interest of [...peer.peerInterests(), ...peer.peerServers()]) this.interestDeleted(interest);
    for (const [stream, { leaf }] of [...this.receivers, ...this.picking])
      if (leaf === link) this.streamGone(stream);
    if (link.state !== 'closed') for (const sender of this.senders) sender.exclude(link);
  }

  private reviewAll(): void {
    this.runtime.turns.change(() => {
      this.tables.adverts.refreshAll();
      for (const peer of this.gateways.links()) this.review(peer);
    });
  }
}
