import type { PeerLink } from '../changes/peer-link.js';
import type { Need } from '../changes/tickets.js';
import type { IdPolicy } from '../policy/id-policy.js';
import { Status } from '../wire/ops.js';

/**
 * Whether this end sends runs on the link.
 * - `pending`: not yet, because they could overtake others.
 * - `held`: they are queued, and go once all that went by other ways has arrived.
 * - `stopped`: no new ones, because the link is closing or over.
 * - `lost`: the link has failed, and runs that were on their way to it are reported.
 * - `kept`: it is no link, and stands in for receivers that are expected back.
 */
export type Carriage = 'pending' | 'held' | 'carrying' | 'stopped' | 'lost' | 'kept';

/**
 * A link's place among the links between relays.
 * - `stem`: it lies on no cycle.
 * - `tree`, `spare`: it lies on a cycle, and is part of the tree along which interests spread, or is not.
 * - `opaque`: it lies on a cycle, and does not pass every id as it is.
 */
export type Place = 'stem' | 'tree' | 'spare' | 'opaque';

/** One link as the bus sees it, and the `status` that each end has given the other. */
export class Adjacency {
  private currentCarriage: Carriage = 'pending';
  private currentPlace: Place = 'stem';
  private renames = false;
  private own = 0;
  private leafOfBridge = false;
  private gate: 'open' | 'shut' = 'open';
  private kept = false;
  private told: number | undefined;
  private peer: { readonly flags: number; readonly link: number } | undefined;

  /** `number` tells it from the router's other links. */
  constructor(
    readonly link: PeerLink,
    readonly policy: IdPolicy,
    readonly number: number,
  ) {}

  get peerName(): string {
    return this.link.terms.peer.router;
  }

  /** The peer's `number` for the link, once it has spoken. */
  get peerNumber(): number | undefined {
    return this.peer?.link;
  }

  get carriage(): Carriage {
    return this.currentCarriage;
  }

  get place(): Place {
    return this.currentPlace;
  }

  get onCycle(): boolean {
    return this.currentPlace !== 'stem';
  }

  /** Whether it lies on a cycle, and one of its ends may rename. */
  get renamesOnCycle(): boolean {
    return this.onCycle && this.renames;
  }

  /** Whether a bridge of this router acts for the peer. */
  get bridged(): boolean {
    return this.leafOfBridge;
  }

  /** Whether all that the peer publishes is needed here, whoever has asked for it. */
  get neededWhole(): boolean {
    return this.leafOfBridge || this.kept;
  }

  /** Whether it must wait for runs that were kept for it, whatever its carriage. */
  get gated(): boolean {
    return this.gate === 'shut';
  }

  get takesRuns(): boolean {
    return this.gate === 'open' && (this.currentCarriage === 'carrying' || this.currentCarriage === 'held');
  }

  /** Whether runs are routed to it although they cannot cross. */
  get standsIn(): boolean {
    return this.currentCarriage === 'lost' || this.currentCarriage === 'kept';
  }

  /** Whether both ends are relays. */
  get core(): boolean {
    return (this.own & Status.relay) !== 0 && this.peerSays(Status.relay);
  }

  /** Whether it is worth waiting for through a silence: it is, unless it leads from a relay to one of its leaves. */
  get vital(): boolean {
    return !(this.own & Status.relay) || this.peerSays(Status.relay);
  }

  peerSays(flag: number): boolean {
    return this.peer !== undefined && (this.peer.flags & flag) !== 0;
  }

  become(carriage: Carriage): void {
    const ended = this.currentCarriage === 'stopped' || this.currentCarriage === 'lost';
    if (!ended || carriage === 'stopped' || carriage === 'lost') this.currentCarriage = carriage;
    if (this.currentCarriage === 'carrying') this.say(Status.carrying, true);
  }

  setBridged(on: boolean): void {
    this.leafOfBridge = on;
  }

  setGated(on: boolean): void {
    this.gate = on ? 'shut' : 'open';
  }

  /** What the peer publishes is being kept for receivers that are away, or no longer. */
  setKeptFrom(on: boolean): void {
    this.kept = on;
  }

  moveTo(place: Place, renames: boolean): void {
    this.renames = renames;
    this.currentPlace = place;
  }

  /** A relay stays one, whatever it says later. */
  onStatus(flags: number, link: number): void {
    this.peer = { flags: flags | ((this.peer?.flags ?? 0) & Status.relay), link: this.peer?.link ?? link };
  }

  /** Sets flags of this end's status, and tells the peer if that is news and `greet` has been called. */
  say(flags: number, on: boolean, need?: Need): void {
    this.own = on ? this.own | flags : this.own & ~flags;
    if (this.told !== undefined && this.told !== this.own) this.greet(need);
  }

  greet(need?: Need): void {
    this.told = this.own;
    this.link.tell(0, { op: 'status', flags: this.own, link: this.number }, need);
  }
}
