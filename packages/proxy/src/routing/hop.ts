import type { Id } from '@chanmesh/router';
import type { PeerLink } from '../changes/peer-link.js';
import { type Op, Reason, type RouteOp } from '../wire/ops.js';

/** What a route leads to in this router: a sender's binding, a receiver's feed, or the next link. */
export interface RouteEnd {
  /** After a `close` the hop is gone. The message may come from any router on the route, so it is never fatal. */
  receive(op: RouteOp, hop: Hop): void;
  /** Whether it has accepted messages that are not known to have arrived. */
  readonly undelivered: boolean;
  /** Whether it passes on messages that are not known to have arrived. */
  readonly busy?: boolean;
  /** Its link has been closing for a while. It should close the route if that waits only for a silent peer. */
  giveUpOnSilence(): void;
  /** The router has gained an observer, which should hear of this route. */
  observe?(): void;
}

export type Unaddressed<O = RouteOp> = O extends Op ? Omit<O, 'route'> : never;

/** The hops on one link, by the numbers that the peer sends under: even for those that it joined. */
export class RouteTable {
  private readonly hops = new Map<number, Hop>();
  private joined = 0;
  private wasCut = false;

  constructor(
    readonly link: PeerLink,
    private readonly emptied: () => void,
  ) {}

  get size(): number {
    return this.hops.size;
  }

  /** How many of the routes the peer has joined. */
  get joins(): number {
    return this.joined;
  }

  /** Whether the link is closing, and takes no more joins. */
  get cut(): boolean {
    return this.wasCut;
  }

  get(route: number): Hop | undefined {
    return this.hops.get(route);
  }

  all(): Hop[] {
    return [...this.hops.values()];
  }

  add(route: number, hop: Hop): void {
    this.hops.set(route, hop);
    if (route % 2 === 0) this.joined++;
  }

  delete(route: number): void {
    if (this.hops.delete(route) && route % 2 === 0) this.joined--;
    if (this.hops.size === 0) this.emptied();
  }

  /** The link is closing. Asks the senders of the routes that the peer has joined to finish. */
  cutAll(): void {
    this.wasCut = true;
    for (const [route, hop] of [...this.hops]) if (route % 2 === 0) hop.receive({ op: 'cut', route: 0 });
  }

  /** The link has gone, and the mesh has had its chance to find other ways. */
  breakAll(): void {
    for (const [route, hop] of this.hops) hop.receive({ op: 'close', route, reason: Reason.broken });
  }
}

/**
 * The part of a route that lies on one link. The end that joins picks an even number for it and sends under that;
 * the other end sends under the next odd one.
 */
export abstract class Hop {
  readonly link: PeerLink;
  private target!: RouteEnd;
  private silent = false;

  constructor(
    private readonly table: RouteTable,
    protected readonly route: number,
    private readonly peerRoute: number,
  ) {
    this.link = table.link;
    table.add(peerRoute, this);
  }

  /** The id of the stream that it carries. */
  abstract readonly id: Id;
  protected abstract laneFor(op: RouteOp): number;

  get end(): RouteEnd {
    return this.target;
  }

  /** Must be called before any message comes. */
  leadTo(end: RouteEnd): void {
    this.target = end;
  }

  /** All the hops on its link. */
  siblings(): Hop[] {
    return this.table.all();
  }

  send(op: Unaddressed): void {
    const addressed = this.address(op);
    this.link.send(this.laneFor(addressed), addressed);
  }

  /** Sends as part of the current cause. */
  tell(op: Unaddressed): void {
    const addressed = this.address(op);
    this.link.tell(this.laneFor(addressed), addressed, op.op === 'bound' ? 'essential' : 'optional');
  }

  receive(op: RouteOp): void {
    if (op.op === 'close') this.remove();
    this.target.receive(op, this);
  }

  /** Tells the route's end on this side. */
  reportSilence(on: boolean): void {
    if (on === this.silent || this.table.get(this.peerRoute) !== this) return;
    this.silent = on;
    this.target.receive({ op: 'silent', route: this.peerRoute, on }, this);
  }

  /** Ends the route at once, both ways. `reason` is what the end on this side is told. */
  sever(reason: number): void {
    this.close(Reason.broken);
    this.target.receive({ op: 'close', route: this.peerRoute, reason }, this);
  }

  close(reason: number): void {
    this.tell({ op: 'close', reason });
    this.remove();
  }

  protected address(op: Unaddressed): RouteOp {
    (op as RouteOp).route = this.route;
    return op as RouteOp;
  }

  protected remove(): void {
    this.table.delete(this.peerRoute);
  }
}
