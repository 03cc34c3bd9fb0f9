import type { PeerLink } from '../../changes/peer-link.js';
import type { Need } from '../../changes/tickets.js';
import { type Op, Status } from '../../wire/ops.js';

/** The `status` that each end of a link has given the other. */
export class LinkStatus {
  private own = 0;
  private told: number | undefined;
  private peerFlags = 0;
  private rumoured = false;
  private first: Op<'status'> | undefined;

  /** `number` tells the link from the router's others. `grant` stands for the identity and mount that the peer has here. */
  constructor(
    private readonly link: PeerLink,
    readonly number: number,
    readonly grant: number,
  ) {}

  get greeted(): boolean {
    return this.first !== undefined;
  }

  /** The peer's `number` for the link. */
  get peerNumber(): number {
    return this.first?.link ?? 0;
  }

  /** Stands for the identity and mount that this router has at the peer. 0 if the peer is too old to say. */
  get peerGrant(): number {
    return this.first?.grant ?? 0;
  }

  /** Whether both ends are relays. */
  get core(): boolean {
    return (this.own & this.peerFlags & Status.relay) !== 0;
  }

  /** Whether the peer is known to be a relay, if only by another way. */
  get toRelay(): boolean {
    return this.rumoured || this.core;
  }

  /** The graph has the peer, which has yet to say by this link that it is a relay. */
  noteRelay(): void {
    this.rumoured = true;
  }

  says(flags: number): boolean {
    return (this.own & flags) !== 0;
  }

  peerSays(flags: number): boolean {
    return (this.peerFlags & flags) !== 0;
  }

  /** A relay stays one, whatever it says later. */
  onStatus(op: Op<'status'>): void {
    this.first ??= op;
    this.peerFlags = op.flags | (this.peerFlags & Status.relay);
  }

  /** Sets flags of this end, and tells the peer if that is news and `greet` has been called. */
  say(flags: number, on: boolean, need?: Need): void {
    this.own = on ? this.own | flags : this.own & ~flags;
    if (this.told !== undefined && this.told !== this.own) this.greet(need);
  }

  greet(need?: Need): void {
    const grant = this.told === undefined && this.link.terms.version > 2 ? this.grant : 0;
    this.told = this.own;
    this.link.tell(0, { op: 'status', flags: this.own, link: this.number, grant }, need);
  }
}
