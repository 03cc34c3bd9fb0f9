import type { ChanmeshError } from '@chanmesh/router/base';
import type { BusPort } from '@chanmesh/router/extension';
import type { Runtime } from '../changes/runtime.js';
import { DEFAULT_WINDOW, FULL_WINDOW_BYTES } from '../credit/windows.js';
import { type BusOp, Depth, Loss, Status } from '../wire/ops.js';
import type { Adjacency } from './adjacency.js';
import type { Gaps } from './flow/gaps.js';
import type { Inbound } from './flow/inbound.js';
import { type LinkWatch, MAX_BACKLOG } from './flow/link-watch.js';
import type { Outbound } from './flow/outbound.js';
import type { Pressure } from './flow/pressure.js';
import type { Receipt } from './flow/receipt.js';
import type { Damage } from './graph/damage.js';
import type { Flusher } from './graph/flusher.js';
import type { Topology } from './graph/topology.js';
import type { Subscriptions } from './interests/subscriptions.js';

export interface BusLinkContext extends Runtime {
  readonly local: Pick<BusPort, 'lagging'>;
  readonly topology: Topology;
  readonly flusher: Flusher;
  readonly pressure: Pressure;
  readonly gaps: Gaps;
  /** Sends what this router has published. */
  seal(): void;
  /** Has every link that has runs under way say at once what has arrived. */
  hurry(): void;
  /** Something about the link has changed; or it is over. */
  review(adjacency: Adjacency): void;
  forget(adjacency: Adjacency): void;
  /** Has `report` told of each run that comes too late for a link that has failed, until it is called without one. */
  watchForMissed(adjacency: Adjacency, report?: (receipt: Receipt) => void): void;
}

/** One link's part in the bus: its start, the messages that come by it, and its end. */
export class BusLink {
  readonly adjacency: Adjacency;
  readonly outbound: Outbound;
  private leaving = false;
  private onReady: (() => void) | undefined;
  private onDrained: (() => void) | undefined;

  constructor(
    private readonly context: BusLinkContext,
    readonly inbound: Inbound,
    readonly watch: LinkWatch,
    readonly subscriptions: Subscriptions,
  ) {
    this.adjacency = inbound.adjacency;
    this.outbound = watch.outbound;
  }

  /** Whether the peer lacks something that this router has accepted for it. */
  get undelivered(): boolean {
    this.context.seal();
    return this.outbound.undelivered;
  }

  get closing(): boolean {
    return this.leaving;
  }

  /** The most tickets of runs that the peer may have waiting here. */
  get owedForRuns(): number {
    return this.adjacency.core ? 4 * MAX_BACKLOG : 0;
  }

  start(): void {
    this.context.topology.add(this.adjacency);
    this.context.review(this.adjacency);
    this.adjacency.greet();
  }

  /** Calls `then` once runs cross both ways, and what the peer has said so far has taken effect. */
  whenReady(then: () => void): void {
    this.adjacency.link.tickets.afterOwed(() => {
      this.onReady = then;
      this.checkReady();
    });
  }

  checkReady(): void {
    const { adjacency, onReady } = this;
    if (!onReady || adjacency.carriage !== 'carrying' || !adjacency.peerSays(Status.carrying)) return;
    this.onReady = undefined;
    onReady();
  }

  receive(op: BusOp): void {
    const { context, adjacency, inbound, outbound } = this;
    switch (op.op) {
      case 'run':
        inbound.onRun(op);
        return context.pressure.check(inbound);
      case 'ack': {
        const { paused } = outbound;
        this.watch.onAck(outbound.onAck(op), paused);
        return this.checkDrained();
      }
      case 'hurry':
        inbound.acknowledger.hurry();
        return context.hurry();
      case 'lost':
        return outbound.onLost(op);
      case 'subscribe':
        return this.subscriptions.add(op.id);
      case 'unsubscribe':
        return this.subscriptions.delete(op.id);
      case 'status':
        adjacency.onStatus(op.flags, op.link);
        this.subscriptions.review();
        // A relay that starts to change says so before any interest moves.
        context.topology.onStatus(adjacency);
        return context.turns.after(
          () => context.review(adjacency),
          () => undefined,
        );
      case 'links':
        return context.topology.onLinks(op, adjacency);
      case 'flush':
        return context.flusher.onFlush(op, adjacency);
      case 'idle':
        return inbound.onIdle();
      case 'trim':
        for (const lagging of context.local.lagging()) lagging.trim(DEFAULT_WINDOW, FULL_WINDOW_BYTES);
        return;
      case 'gap':
      case 'waiting': {
        const route = op.id === '' ? undefined : inbound.routeOf(op.id, '', false);
        if (op.id !== '' && !route) return;
        return op.op === 'gap'
          ? context.gaps.onGap(op, adjacency, route)
          : context.pressure.onWaiting(inbound, route);
      }
    }
  }

  /** Closes this end's half in good order, and then calls `then`. A relay first gathers what was published before. */
  close(then: () => void): void {
    const { context, adjacency } = this;
    const stop = (incomplete: boolean): void => {
      context.seal();
      if (incomplete && context.topology.used && !adjacency.onCycle) context.gaps.leftBehind(adjacency);
      if (adjacency.link.state !== 'closed') adjacency.become('stopped');
      context.review(adjacency);
      this.onDrained = then;
      this.outbound.hurry();
      this.checkDrained();
    };
    this.leaving = true;
    if (context.topology.relay && (adjacency.core || this.subscriptions.any))
      context.flusher.gather(Depth.brief, stop);
    else stop(false);
  }

  /** The link is over; with an `error` unless it closed in good order. */
  remove(error: ChanmeshError | undefined): void {
    const { context, adjacency } = this;
    const { topology, flusher, turns } = context;
    context.seal();
    const wasWanted =
      error !== undefined &&
      topology.relay &&
      adjacency.takesRuns &&
      (adjacency.core || this.subscriptions.any);
    adjacency.become(wasWanted ? 'lost' : 'stopped');
    const peerRelays = adjacency.peerSays(Status.relay);
    const doubtful: Receipt[] = [];
    for (const { receipt, arrived } of this.outbound.abandon()) {
      if (!arrived || (peerRelays && error)) doubtful.push(receipt);
      else receipt.release('parked');
    }
    let damage: Damage | undefined;
    const report = (receipt: Receipt): void => {
      if (!damage) return void doubtful.push(receipt);
      if (damage.outward) receipt.fail(Loss.cutOff);
      receipt.release('parked');
    };
    const conclude = (found: Damage): void => {
      damage = found;
      doubtful.splice(0).forEach(report);
      if (error) this.reportGaps(found.inward);
    };
    const release = (): void => {
      adjacency.become('stopped');
      context.watchForMissed(adjacency);
      this.subscriptions.clear();
    };
    context.pressure.forget(this.watch, this.inbound);
    if (!topology.remove(adjacency, conclude)) conclude({ outward: true, inward: true });
    context.forget(adjacency);
    this.checkDrained();
    // Interests may go only after the relays have heard that the mesh is changing.
    if (!wasWanted) return turns.after(release, () => undefined);
    context.watchForMissed(adjacency, (receipt) => {
      receipt.hold('parked');
      report(receipt);
    });
    flusher.gather(Depth.brief, release);
  }

  private reportGaps(beyondRelay: boolean): void {
    const { adjacency, inbound } = this;
    const names = adjacency.peerSays(Status.relay) ? (beyondRelay ? [undefined] : []) : inbound.publishing;
    for (const name of names) {
      const route = name === undefined ? undefined : inbound.routeOf(name, '', false);
      if (route || name === undefined) this.context.gaps.cutOff(adjacency, route);
    }
  }

  private checkDrained(): void {
    const { onDrained } = this;
    if (!onDrained || this.outbound.moving) return;
    this.onDrained = undefined;
    onDrained();
  }
}
