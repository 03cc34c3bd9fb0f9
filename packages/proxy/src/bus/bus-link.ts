import type { BusPort } from '@chanmesh/router/extension';
import type { Runtime } from '../changes/runtime.js';
import { DEFAULT_WINDOW, FULL_WINDOW_BYTES } from '../credit/windows.js';
import type { IdPolicy } from '../policy/id-policy.js';
import { Cost } from '../policy/costs.js';
import { type BusOp, Depth, Loss, type Op, Roles, Status } from '../wire/ops.js';
import type { Adjacency } from './adjacency.js';
import type { Fallback } from './fallback.js';
import type { Gaps } from './flow/gaps.js';
import type { Inbound } from './flow/inbound.js';
import { type LinkWatch, MAX_BACKLOG } from './flow/link-watch.js';
import type { Outbound } from './flow/outbound.js';
import type { Pressure } from './flow/pressure.js';
import type { Receipt } from './flow/receipt.js';
import type { Run } from './flow/run.js';
import type { Damage } from './graph/damage.js';
import type { Flusher } from './graph/flusher.js';
import type { Topology } from './graph/topology.js';
import type { Subscriptions } from './interests/subscriptions.js';
import type { Returns } from './restarts/returns.js';
import type { Standby } from './restarts/standby.js';

export interface BusLinkContext extends Runtime {
  readonly local: Pick<BusPort, 'lagging'>;
  readonly topology: Topology;
  readonly fallback: Pick<Fallback, 'update'>;
  readonly flusher: Flusher;
  readonly pressure: Pressure;
  readonly gaps: Gaps;
  readonly returns: Returns;
  /** Until the result is called, a new sender whose stream would have crossed a link that has failed is told so. */
  markLost(policy: IdPolicy): () => void;
  /** The link is starting. */
  admit(link: BusLink): void;
  /** Tells a leaf what is wanted, where it has been told to send everything. */
  summarise(to: Adjacency): void;
  /** Sends what this router has published. */
  seal(): void;
  /** Has every link that has runs under way say at once what has arrived. */
  hurry(): void;
  /** Something about the link has changed; or it is over. */
  review(adjacency: Adjacency): void;
  /** Its filter may have changed its mind about what is wanted here. */
  refilter(adjacency: Adjacency): void;
  forget(adjacency: Adjacency): void;
  /** Has `report` told of each run that comes too late for a link that has failed, until it is called without one. */
  standIn(adjacency: Adjacency, report?: (run: Run) => void): void;
}

/** What a link has to do with restarts. */
export interface LinkHistory {
  /** Present if this end dialled, and will dial again. */
  readonly standby?: Standby | undefined;
  /** If this end is a listener that has just started: how long it waits for the clients of the one before. */
  readonly grace?: number | undefined;
}

/** One link's part in the bus: its start, the messages that come by it, and its end. */
export class BusLink {
  readonly adjacency: Adjacency;
  readonly outbound: Outbound;
  private leaving = false;
  /** Whether the peer has another link into this mesh, which brings it whatever comes too late for this one. */
  private covered = false;
  private onReady: (() => void) | undefined;
  private onDrained: (() => void) | undefined;

  constructor(
    private readonly context: BusLinkContext,
    readonly inbound: Inbound,
    readonly watch: LinkWatch,
    readonly subscriptions: Subscriptions,
    readonly history: LinkHistory,
  ) {
    this.adjacency = inbound.adjacency;
    this.outbound = watch.outbound;
  }

  /** Whether the peer lacks something that this router has accepted for it. */
  get undelivered(): boolean {
    this.context.seal();
    return this.outbound.undelivered;
  }

  /** How many published messages the peer has yet to get. */
  get backlog(): number {
    return this.outbound.backlog.count + this.outbound.sent.count;
  }

  /** The memory that it takes. What waits for the peer counts against those who sent it. */
  get heldBytes(): number {
    const { inbound, outbound, subscriptions } = this;
    return inbound.backlog.size + subscriptions.heldBytes + outbound.openRuns * Cost.receipt;
  }

  reviewPressure(): void {
    this.context.pressure.check(this.inbound);
  }

  get closing(): boolean {
    return this.leaving;
  }

  /** The most tickets of runs that the peer may have waiting here. */
  get owedForRuns(): number {
    return this.adjacency.core ? 4 * MAX_BACKLOG : 0;
  }

  start(): void {
    const { context, adjacency } = this;
    context.admit(this);
    // What comes by a leaf's new link must wait until all has come by the old one.
    if (adjacency.link.handingOver) this.holdIncoming(true);
    context.topology.add(adjacency);
    context.review(adjacency);
    this.history.standby?.linking(adjacency);
    context.returns.linking(adjacency);
    context.review(adjacency);
    adjacency.greet();
  }

  /** Flags of `Roles`: what the peer has been to this router. */
  get roles(): number {
    return (this.subscriptions.any ? Roles.receives : 0) | (this.inbound.hasPublished ? Roles.publishes : 0);
  }

  refilter(): void {
    const { context, adjacency } = this;
    context.seal();
    context.refilter(adjacency);
    context.review(adjacency);
    this.outbound.refilter();
  }

  holdIncoming(on: boolean): void {
    this.inbound.acknowledger.setPaused(on);
    this.inbound.acknowledger.flush();
  }

  /** The peer has moved to a link with `router`. */
  onMoved(router: string): void {
    this.covered = this.context.topology.knows(router);
    if (!this.covered) this.context.gaps.tell(this.adjacency, 0);
  }

  /** Has the peer, which will dial again, keep what it publishes from now on. Its answer follows all its runs. */
  part(terms: Pick<Op<'parting'>, 'whole' | 'receivers' | 'publishers' | 'absent'>): void {
    this.context.summarise(this.adjacency);
    this.adjacency.link.tell(0, { op: 'parting', ...terms, roles: this.roles });
  }

  /** Calls `then` once the peer has all that is queued for it. */
  afterSent(then: () => void): void {
    this.context.seal();
    this.outbound.afterSent(then);
  }

  /** Calls `then` once runs cross both ways, and what the peer has said so far has taken effect. */
  whenReady(then: () => void): void {
    this.adjacency.link.tickets.debts.afterPrompt(() => {
      this.onReady = then;
      this.checkReady();
    });
  }

  checkReady(): void {
    const { adjacency, onReady } = this;
    if (!onReady || !this.context.topology.connects(adjacency)) return;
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
        if (adjacency.peerNumber === undefined && !(op.flags & Status.relay)) context.topology.welcome();
        adjacency.onStatus(op.flags, op.link);
        this.subscriptions.review();
        // Whether the link may start depends on the bridges that its peer has just told of.
        if (!adjacency.core) context.fallback.update(adjacency);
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
      case 'parting': {
        this.history.standby?.part(adjacency.link, op);
        const resume = context.turns.pause();
        return this.afterSent(() => resume());
      }
      case 'returning':
        return context.returns.onReturning(op, adjacency, this.history.grace ?? 0);
      case 'welcome':
        return this.history.standby?.onWelcome(op);
      case 'idle':
        return inbound.onIdle();
      case 'trim':
        for (const lagging of context.local.lagging())
          lagging.trim(DEFAULT_WINDOW, FULL_WINDOW_BYTES, inbound);
        return;
      case 'gap':
      case 'waiting': {
        const route = op.id === '' ? undefined : inbound.routeOf(op.id, '', false);
        if (op.id !== '' && !route) return;
        if (op.op === 'gap') context.returns.onGap();
        return op.op === 'gap'
          ? context.gaps.onGap(op, adjacency, route, inbound.hops)
          : context.pressure.onWaiting(inbound, route);
      }
    }
  }

  /** Closes this end's half in good order, and then calls `then`. A relay first gathers what was published before. */
  close(then: () => void): void {
    const { context, adjacency } = this;
    const stop = (incomplete: boolean): void => {
      context.seal();
      const spared =
        this.covered ||
        !adjacency.link.terms.relay ||
        (adjacency.onCycle && !context.topology.opaqueOnCycles);
      if (incomplete && context.topology.used && !spared) context.gaps.tell(adjacency, 0);
      this.history.standby?.stop(adjacency.link, false);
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

  /** The link is over. It has `failed` unless it closed in good order, and was `left` if its peer took no part in that. */
  remove(failed: boolean, left: boolean): void {
    const { context, adjacency } = this;
    const { topology, flusher, turns } = context;
    context.seal();
    const answeredFor = this.history.standby?.stop(adjacency.link, failed) === true;
    const wasWanted =
      failed && topology.relay && adjacency.takesRuns && (adjacency.core || this.subscriptions.any);
    adjacency.become(wasWanted ? 'lost' : 'stopped');
    const peerRelays = adjacency.peerSays(Status.relay);
    const doubtful: Receipt[] = [];
    for (const { receipt, arrived } of this.outbound.abandon()) {
      if (!arrived || (peerRelays && failed)) doubtful.push(receipt);
      else receipt.release('parked');
    }
    let damage: Damage | undefined;
    const report = (receipt: Receipt): void => {
      if (!damage) return void doubtful.push(receipt);
      if (damage.outward) receipt.fail(Loss.cutOff, '', adjacency.link.title);
      receipt.release('parked');
    };
    const conclude = (found: Damage): void => {
      damage = found;
      doubtful.splice(0).forEach(report);
      if ((failed || (left && !peerRelays)) && !answeredFor) this.reportGaps(found.inward);
    };
    const release = (): void => {
      adjacency.become('stopped');
      context.standIn(adjacency);
      this.subscriptions.clear();
    };
    context.pressure.forget(this.watch, this.inbound);
    this.inbound.end();
    if (!topology.remove(adjacency, conclude)) conclude({ outward: true, inward: true });
    context.returns.forget(adjacency);
    context.forget(adjacency);
    this.checkDrained();
    // Interests may go only after the relays have heard that the mesh is changing.
    if (!wasWanted) return turns.after(release, () => undefined);
    context.standIn(adjacency, ({ receipt }) => {
      receipt.hold('parked');
      report(receipt);
    });
    // A leaf tells its own receivers. Those behind a relay depend on it that even a router's first message is reported.
    if (!adjacency.core || !damage?.outward) return flusher.gather(Depth.brief, release);
    const unmark = context.markLost(adjacency.policy);
    flusher.gather(Depth.everyone, () => (unmark(), release()));
  }

  private reportGaps(beyondRelay: boolean): void {
    const { adjacency, inbound } = this;
    const { gaps } = this.context;
    const { publishing } = inbound;
    if (adjacency.peerSays(Status.relay)) return beyondRelay ? gaps.cutOff(adjacency.link, []) : undefined;
    if (publishing && !publishing.names) return gaps.cutOff(adjacency.link, publishing.families);
    for (const name of publishing?.names ?? []) {
      const route = inbound.routeOf(name, '', false);
      if (route) gaps.cutOff(adjacency.link, route);
    }
  }

  private checkDrained(): void {
    const { onDrained } = this;
    if (!onDrained || this.outbound.moving) return;
    this.onDrained = undefined;
    onDrained();
  }
}
