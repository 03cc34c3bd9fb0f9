import type { Id } from '@chanmesh/router';
import type { SenderPort } from '@chanmesh/router/extension';
import type { MeshBus } from '../bus/bus.js';
import type { BusTap } from '../bus/compat/tap.js';
import type { PeerLink } from '../changes/peer-link.js';
import { type Runtime, settle } from '../changes/runtime.js';
import { Cause } from '../changes/turns.js';
import type { Channels } from '../channels/channels.js';
import type { RoutingTables } from '../routing/link-routing.js';
import type { Bindable, Interest, PeerView } from '../routing/observer.js';
import { Traits, Wants } from '../wire/ops.js';
import { BridgeReceiver, type Passage } from './bridge-receiver.js';
import { BridgeSender } from './bridge-sender.js';
import { BusBridge } from './bus-bridge.js';
import type { Gateways } from './gateways.js';
import { LeafPicker } from './leaf-picker.js';
import { LeafStream } from './leaf-stream.js';
import type { Overlaps } from './overlaps.js';

/** Milliseconds. */
const LOOK_EVERY = 100;

/** How the mesh names a stream and its messages. A bridge sends both along, so that copies can be told apart. */
export interface Numbering {
  readonly serial: number;
  /** How many messages the mesh has numbered, the one being pushed included if it got a number. */
  readonly numbered: number;
  /** If receivers are still being looked for, returns `true` and calls `then` once they are found. */
  afterSearch(then: () => void): boolean;
}

/** What a bridge does for one stream of a leaf. */
export interface Relaying {
  /** Takes what is under way, and no more. */
  leave(): void;
  /** Resolves once it has passed on its last. */
  readonly closed: Promise<void>;
}

export interface GatewayEvents {
  /** Takes what is published, here or at a leaf, while no stream has to carry it. */
  readonly tap: BusTap;
  /** A leaf has a receiver on `id`, until the result is called. */
  leafWants(id: Id): () => void;
  /** A leaf has a broadcast sender. Returns the outlet for it, if it crosses the bridge. */
  leafSends(receiver: BridgeReceiver): Passage | undefined;
  /** A leaf has a server on `id`, until the result is called. */
  leafServes(id: Id): () => void;
  /** Present while the far side may not know all that leaves want and serve. It must resolve soon in any case. */
  subscribing(): Promise<void> | undefined;
  /** Resolves when what the far side had sent has come, or soon in any case. */
  caughtUp(): Promise<void>;
  /** A leaf has a caller, or a sender that may pick any receiver. Returns nothing if it does not cross. */
  leafPicks(stream: LeafStream): Relaying | undefined;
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
  /** The leaves that it gives broadcasts. */
  private readonly listeners = new Set<PeerLink>();
  /**
   * The others, which are moving between two hubs. Each could get a broadcast over its link to one, and again through
   * the bridge of the other. All else that they send and receive takes one way only.
   */
  private readonly moves = new Map<PeerLink, { over: boolean }>();
  private readonly wants = new Map<Interest, () => void>();
  private readonly streams = new Map<
    Bindable,
    { readonly stream: LeafStream; readonly relaying: Relaying }
  >();
  /** Those of leaves that have gone too, whose routes may have moved to another link. */
  private readonly unfinished = new Map<Relaying, PeerLink>();
  private readonly senders = new Set<BridgeSender | LeafPicker>();
  private onBus: BusBridge | undefined;

  constructor(
    private readonly runtime: Runtime,
    private readonly tables: Pick<RoutingTables, 'routerName' | 'adverts' | 'offerings'>,
    private readonly channels: Channels,
    private readonly bus: MeshBus,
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

  /** Resolves when the router is closing, and its leaves have had their time to move to another hub. */
  get parted(): Promise<void> {
    return this.gateways.parted;
  }

  /**
   * If another bridge is in reach, returns a promise: the bridge must not listen for broadcasts before that resolves.
   * By then every router publishes on streams, whose copies can be told apart.
   */
  start(): Promise<void> | undefined {
    const { turns } = this.runtime;
    const change = turns.beginChange();
    const finish = (): void => change.release();
    this.gateways.add(this);
    const known = new Promise<void>((resolve) =>
      turns.run(
        () => (this.onBus = new BusBridge(this.bus, this.events.tap)),
        new Cause(() => resolve(), resolve),
      ),
    );
    this.reviewAll();
    if (!this.onBus?.overlaps) return void known.then(finish);
    return this.onBus.join(known).finally(finish);
  }

  /** Stops acting for leaves. Resolves when what they had sent has left through its outlet. */
  async releaseLeaves(): Promise<void> {
    if (this.leaves.size > 0) await this.onBus?.gathered();
    await this.dropLeaves();
  }

  private async dropLeaves(): Promise<void> {
    this.actsForLeaves = false;
    this.reviewAll();
    await Promise.all(Array.from(this.unfinished, ([{ closed }, leaf]) => this.unlessSilent(leaf, closed)));
  }

  /** If a leaf that has stopped answering still sends something, its sender learns that it was not passed on. */
  private unlessSilent(leaf: PeerLink, done: Promise<void>): Promise<void> {
    return new Promise((resolve) => {
      let cancel: (() => void) | undefined;
      const look = (): void => {
        if (leaf.silent) resolve();
        else cancel = this.runtime.clock.after(LOOK_EVERY, look, true);
      };
      look();
      void done.then(() => cancel?.()).then(resolve);
    });
  }

  close(): void {
    this.gateways.delete(this);
    void this.dropLeaves();
    this.runtime.turns.change(() => {
      this.onBus?.close();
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
    const sender = new BridgeSender(this.channels, id, this.listeners, () => this.senders.delete(sender));
    this.senders.add(sender);
    sender.holdUntil((then) => this.onBus?.afterFinished(id, then) ?? false);
    return sender;
  }

  /** Call `start` on the result. `changed` is as in `LeafPicker`. */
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
    if (isLeaf && !this.leaves.has(link)) this.adopt(peer);
    else if (!isLeaf && this.leaves.has(link)) this.release(peer);
    if (!isLeaf) return;
    if (link.wants(Wants.moving)) return this.mute(link);
    const move = this.moves.get(link);
    if (!move) return this.listeners.has(link) ? undefined : this.listen(peer);
    if (move.over) return;
    move.over = true;
    // What is on its way here may have reached the leaf through its old hub.
    const resume = this.runtime.turns.pause();
    void this.events.caughtUp().then(() => resume(() => this.moves.get(link) === move && this.listen(peer)));
  }

  /** The leaf's `settled` waits until the far side knows. */
  interestAdded(interest: Interest): void {
    const { events } = this;
    const { link, id, listed, serves } = interest;
    if (!this.leaves.has(link) || !(listed || id.isPattern)) return;
    this.wants.set(interest, serves ? events.leafServes(id) : events.leafWants(id));
    const subscribing = events.subscribing();
    if (!subscribing) return;
    const resume = this.runtime.turns.pause();
    void subscribing.then(() => resume());
  }

  interestDeleted(interest: Interest): void {
    this.wants.get(interest)?.();
    this.wants.delete(interest);
  }

  streamAdopted(bindable: Bindable, link: PeerLink): void {
    if (bindable.traits & Traits.system || !this.leaves.has(link)) return;
    const known = this.streams.get(bindable);
    if (known) return known.stream.rebind();
    const stream = new LeafStream(bindable, link, this.gateways.hub, this.channels, this.runtime);
    const broadcast = bindable.traits & Traits.broadcast;
    const relaying = broadcast ? this.relayBroadcast(bindable, stream) : this.relayPicked(bindable, stream);
    if (!relaying) return;
    this.streams.set(bindable, { stream, relaying });
    this.unfinished.set(relaying, link);
    void relaying.closed.then(() => this.unfinished.delete(relaying));
  }

  streamGone(bindable: Bindable): void {
    const known = this.streams.get(bindable);
    this.streams.delete(bindable);
    known?.relaying.leave();
  }

  routesChanged(serial: number): void {
    this.events.routesChanged(serial);
  }

  private relayBroadcast(bindable: Bindable, stream: LeafStream): Relaying | undefined {
    const refused = (error: unknown): void => this.events.leafRefused(stream.id, error);
    const afterSearch = (then: () => void): boolean =>
      this.bus.compat.fallback.bridgesOverlap && bindable.afterSearch(then);
    const receiver = new BridgeReceiver(stream, refused, afterSearch);
    const outlet = this.events.leafSends(receiver);
    if (outlet) receiver.start(outlet);
    return outlet && receiver;
  }

  /** A leaf of version 1 does not say which senders choose for themselves, and knows no fallback. */
  private relayPicked({ traits }: Bindable, stream: LeafStream): Relaying | undefined {
    const fit = stream.leaf.terms.version > 1 && !(traits & (Traits.keyed | Traits.retries));
    return fit ? this.events.leafPicks(stream) : undefined;
  }

  private adopt(peer: PeerView): void {
    this.leaves.add(peer.link);
    for (const interest of peer.peerInterests()) {
      this.interestAdded(interest);
      this.tables.offerings.offerMatches(interest);
    }
    for (const stream of peer.peerStreams()) this.streamAdopted(stream, peer.link);
  }

  private listen(peer: PeerView): void {
    const { link } = peer;
    this.moves.delete(link);
    this.listeners.add(link);
    this.onBus?.setLeaf(link, true);
    this.onBus?.setMoving(link, false);
    for (const interest of peer.peerInterests()) this.tables.offerings.offerMatches(interest);
  }

  private mute(link: PeerLink): void {
    this.moves.set(link, { over: false });
    this.onBus?.setMoving(link, true);
    if (!this.listeners.delete(link)) return;
    this.onBus?.setLeaf(link, false);
    for (const sender of this.senders) if (sender.broadcast) sender.exclude(link);
  }

  private release(peer: PeerView): void {
    const { link } = peer;
    this.leaves.delete(link);
    this.listeners.delete(link);
    this.moves.delete(link);
    this.onBus?.setMoving(link, false);
    this.onBus?.setLeaf(link, false);
    for (const interest of peer.peerInterests()) this.interestDeleted(interest);
    for (const [bindable, { stream }] of [...this.streams])
      if (stream.leaf === link) this.streamGone(bindable);
    if (link.state !== 'closed') for (const sender of this.senders) sender.exclude(link);
  }

  private reviewAll(): void {
    this.runtime.turns.change(() => {
      this.tables.adverts.refreshAll();
      for (const peer of this.gateways.links()) this.review(peer);
    });
  }
}
