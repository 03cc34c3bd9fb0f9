import { ChanmeshError } from '@chanmesh/router/base';
import type { Neighbour } from '../mesh/neighbour.js';
import { type Op, Reason, type RouteOp, Traits } from '../mesh/ops.js';
import type { Branch, Upstream } from './offering.js';
import type { Offer } from './offer.js';

/** What a route leads to in this router: a sender's binding, a receiver's feed, or the next link. */
export interface RouteEnd {
  /** After a `close` the hop is gone. The message may come from any router on the route, so it is never fatal. */
  receive(op: RouteOp, hop: Hop): void;
  /** Whether it has accepted messages that are not known to have arrived. */
  readonly undelivered: boolean;
}

type Unaddressed<O> = O extends unknown ? Omit<O, 'route'> : never;

/**
 * The part of a route that lies on one link. The end that joins picks an even number for it and sends under that;
 * the other end sends under the next odd one.
 */
export abstract class Hop {
  readonly neighbour: Neighbour;
  end!: RouteEnd;
  protected readonly route: number;
  private readonly key: number;

  constructor(neighbour: Neighbour, sendsAs: number, receivesAs: number) {
    this.neighbour = neighbour;
    this.route = sendsAs;
    this.key = receivesAs;
    neighbour.hops.set(receivesAs, this);
  }

  abstract readonly upstream: Upstream;
  protected abstract laneFor(op: RouteOp): number;

  send(op: Unaddressed<RouteOp>): void {
    const addressed = this.address(op);
    this.neighbour.send(this.laneFor(addressed), addressed);
  }

  /** Sends as part of the current cause. */
  tell(op: Unaddressed<RouteOp>): void {
    const addressed = this.address(op);
    this.neighbour.tell(this.laneFor(addressed), addressed, op.op === 'bound');
  }

  receive(op: RouteOp): void {
    if (op.op === 'close') this.remove();
    this.end.receive(op, this);
  }

  close(reason: number): void {
    this.tell({ op: 'close', reason });
    this.remove();
  }

  /** Its link has gone, and the mesh has had its chance to find another way. */
  break(): void {
    this.receive({ op: 'close', route: this.key, reason: Reason.broken });
  }

  protected address(op: Unaddressed<RouteOp>): RouteOp {
    (op as RouteOp).route = this.route;
    return op as RouteOp;
  }

  protected remove(): void {
    this.neighbour.hops.delete(this.key);
    this.neighbour.hopRemoved();
  }
}

/** A hop toward the sender. */
export class UpHop extends Hop {
  readonly upstream: Offer;

  constructor(offer: Offer, end: RouteEnd, join: Omit<Op<'join'>, 'route' | 'label'>) {
    const { neighbour, label } = offer;
    const route = neighbour.nextNumber() * 2;
    super(neighbour, route, route + 1);
    this.upstream = offer;
    this.end = end;
    offer.countRoute(1);
    neighbour.tell(0, { ...join, route, label }, true);
  }

  protected laneFor(op: RouteOp): number {
    return op.op === 'direct' || op.op === 'poll' ? this.route : 0;
  }

  protected override remove(): void {
    this.upstream.countRoute(-1);
    super.remove();
  }
}

/** A hop toward the receiver. It also applies the link's `overflow` option. */
export class DownHop extends Hop {
  readonly branch: Branch;
  private live = false;
  private cancelStall: (() => void) | undefined;

  constructor(branch: Branch, route: number) {
    super(branch.neighbour, route + 1, route);
    this.branch = branch;
    this.neighbour.joins++;
  }

  get upstream(): Upstream {
    return this.branch.offering.upstream;
  }

  override receive(op: RouteOp): void {
    if (op.op === 'credit' && !op.note) {
      this.stopWatching();
      this.branch.guard?.acknowledge(op.consumed);
    }
    super.receive(op);
  }

  /** Its link was interrupted, or has resumed. A sender that picks receivers passes this one over meanwhile. */
  reportAway(on: boolean): void {
    if (!(this.upstream.traits & Traits.broadcast))
      this.end.receive({ op: 'away', route: this.route, on }, this);
  }

  protected laneFor(): number {
    return this.branch.lane;
  }

  protected override address(op: Unaddressed<RouteOp>): RouteOp {
    if (op.op === 'live') this.setLive(op.on);
    else if (op.op === 'want' || op.op === 'end') this.watchForStall();
    return super.address(op);
  }

  protected override remove(): void {
    this.setLive(false);
    this.stopWatching();
    this.neighbour.joins--;
    super.remove();
  }

  private setLive(live: boolean): void {
    if (live !== this.live) this.branch.countLive(live ? 1 : -1);
    this.live = live;
  }

  /** The sender is waiting for the receiver behind this hop. */
  private watchForStall(): void {
    const { mesh, overflow, timeouts, title } = this.neighbour;
    const { id, traits } = this.upstream;
    if (overflow === 'wait' || !(traits & Traits.broadcast) || traits & Traits.system) return;
    const stalled = (): void => {
      this.cancelStall = undefined;
      if (overflow === 'drop-oldest') return this.end.receive({ op: 'lag', route: this.route }, this);
      const message = `${title} made no room on ${id.toString()} for ${timeouts.stall} ms, so its link was closed.`;
      this.neighbour.abort(new ChanmeshError('ERR_SLOW_PEER', message, { id: id.toString() }));
    };
    this.cancelStall ??= mesh.clock.after(timeouts.stall, () => mesh.turns.run(stalled));
  }

  private stopWatching(): void {
    this.cancelStall?.();
    this.cancelStall = undefined;
  }
}
