import type { From, Id } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import type { PeerLink } from '../changes/peer-link.js';
import type { Runtime } from '../changes/runtime.js';
import { FloodGuard } from '../credit/flood-guard.js';
import { pastCredit } from '../policy/ingress.js';
import type { Batch } from '../wire/batch.js';
import { type Op, type RouteOp, Traits } from '../wire/ops.js';
import { Hop, type RouteTable, type Unaddressed } from './hop.js';
import type { StreamName } from './observer.js';

/** Where a stream's messages come from, seen from one router: its own sender, or an offer from a neighbour. */
export interface Upstream extends StreamName {
  readonly window: number;
  /** The routers before this one, origin first. */
  readonly path: readonly string[];
  /** Absent for a sender of this router. */
  readonly from?: From;
  /** Whether it holds messages for receivers that it has yet to find. */
  readonly holdsForSearch: boolean;
  /** Whether a link on the way from its sender has an absent peer. */
  readonly stalled?: boolean;
  /** Present if the stream is for some neighbours only. */
  isFor?(link: PeerLink): boolean;
  /** A branch has got its first live route, or lost its last. */
  setLive(branch: Branch, live: boolean): void;
  join(op: Op<'join'>, hop: DownHop): void;
  /** With `searching`, the answer also waits for receivers that are joining outside the search. */
  probe(searching: boolean): void;
}

/** An offer made to one neighbour. Broadcast messages cross it once, however many live routes run through it. */
export class Branch {
  /** Made for a relayed stream when it first carries a broadcast. */
  private guard: FloodGuard | undefined;
  private live = 0;
  private joined = 0;

  constructor(
    readonly link: PeerLink,
    readonly upstream: Upstream,
    readonly label: number,
  ) {}

  get lane(): number {
    return this.label * 2 + 1;
  }

  /** How many routes run through it. */
  get routes(): number {
    return this.joined;
  }

  countRoute(change: 1 | -1): void {
    this.joined += change;
  }

  countLive(change: 1 | -1): void {
    this.upstream.setLive(this, (this.live += change) > 0);
    if (this.live === 0) this.guard = undefined;
  }

  send(seq: number, batch: Batch): void {
    this.link.send(this.lane, { op: 'data', label: this.label, seq, batch });
  }

  relay(seq: number, batch: Batch, from: PeerLink): void {
    this.guard ??= new FloodGuard();
    if (!this.guard.admits(seq, batch.cost, from.format.messageSize)) throw pastCredit(from);
    this.send(seq, batch);
  }

  acknowledge(consumed: number): void {
    this.guard?.acknowledge(consumed);
  }
}

/** A hop toward the receiver. It also applies the link's `overflow` option. */
export class DownHop extends Hop {
  private live = false;
  private cancelStall: (() => void) | undefined;

  constructor(
    private readonly runtime: Runtime,
    table: RouteTable,
    readonly branch: Branch,
    route: number,
  ) {
    super(table, route + 1, route);
    branch.countRoute(1);
  }

  get id(): Id {
    return this.branch.upstream.id;
  }

  override receive(op: RouteOp): void {
    if (op.op === 'credit' && !op.note) {
      this.stopWatching();
      this.branch.acknowledge(op.consumed);
    }
    super.receive(op);
  }

  /** Its link was interrupted, or has resumed. A sender that picks receivers passes this one over meanwhile. */
  reportAway(on: boolean): void {
    if (!(this.branch.upstream.traits & Traits.broadcast))
      this.end.receive({ op: 'away', route: this.route, on }, this);
  }

  protected laneFor(): number {
    return this.branch.lane;
  }

  protected override address(op: Unaddressed): RouteOp {
    if (op.op === 'live') this.setLive(op.on);
    else if (op.op === 'want' || op.op === 'end') this.watchForStall(op.op === 'want');
    else if (op.op === 'direct' && !op.note) this.link.liveness.check();
    return super.address(op);
  }

  protected override remove(): void {
    this.setLive(false);
    this.stopWatching();
    this.branch.countRoute(-1);
    super.remove();
  }

  private setLive(live: boolean): void {
    if (live !== this.live) this.branch.countLive(live ? 1 : -1);
    this.live = live;
  }

  /** The sender is waiting for the receiver behind this hop. */
  private watchForStall(forRoom: boolean): void {
    const { link, runtime } = this;
    const { overflow, timeouts } = link.terms;
    const { id, traits } = this.branch.upstream;
    if (forRoom) link.setAwaited(this, true);
    else link.liveness.check();
    if (!(traits & Traits.broadcast) || traits & Traits.system) return;
    if (forRoom) link.holdUps.add(this);
    if (overflow === 'wait') return;
    const stalled = (): void => {
      this.cancelStall = undefined;
      if (overflow === 'drop-oldest') return this.end.receive({ op: 'lag', route: this.route }, this);
      const message = `${link.title} made no room on ${id.toString()} for ${timeouts.stall} ms, so its link was closed.`;
      link.abort(new ChanmeshError('ERR_SLOW_PEER', message, { id: id.toString() }));
    };
    this.cancelStall ??= runtime.clock.after(timeouts.stall, () => runtime.turns.run(stalled));
  }

  private stopWatching(): void {
    this.link.holdUps.delete(this);
    this.link.setAwaited(this, false);
    this.cancelStall?.();
    this.cancelStall = undefined;
  }
}
