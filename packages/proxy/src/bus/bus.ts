import {
  type Feeder,
  isSystemId,
  type LaggingReceiver,
  type Leaving,
  type ReceiverPort,
  type RouterPort,
  type SenderPort,
} from '@chanmesh/router/extension';
import { Outstanding } from '../changes/outstanding.js';
import type { PeerLink } from '../changes/peer-link.js';
import type { Runtime } from '../changes/runtime.js';
import { WideWindows } from '../credit/wide-windows.js';
import { Cost } from '../policy/costs.js';
import type { IdPolicy } from '../policy/id-policy.js';
import type { Ingress } from '../policy/ingress.js';
import { Depth, RouterFlags, Status } from '../wire/ops.js';
import { Adjacency } from './adjacency.js';
import { Bridges } from './bridges.js';
import { BusLink, type BusLinkContext, type LinkHistory } from './bus-link.js';
import { Fallback } from './fallback.js';
import { Forwarder } from './flow/forwarder.js';
import { Gaps } from './flow/gaps.js';
import { Inbound, type InboundContext } from './flow/inbound.js';
import { LinkWatch, type WatchEvents } from './flow/link-watch.js';
import { Contributors } from './flow/merger.js';
import { Outbound, type OutboundContext } from './flow/outbound.js';
import { OwnRuns } from './flow/own-runs.js';
import { Pressure } from './flow/pressure.js';
import { Publisher } from './flow/publisher.js';
import { Routes } from './flow/routes.js';
import type { Run } from './flow/run.js';
import { Seen } from './flow/seen.js';
import { Writer } from './flow/writer.js';
import { Flusher } from './graph/flusher.js';
import { Topology } from './graph/topology.js';
import { Demand } from './interests/demand.js';
import { Subscriptions } from './interests/subscriptions.js';
import { Marks } from './flow/marks.js';
import { MeshOutlet } from './outlet.js';
import type { Keep } from './restarts/keep.js';
import { Returns, type ReturnsContext } from './restarts/returns.js';
import { Standby, type StandbyContext } from './restarts/standby.js';
import type { BusTap } from './tap.js';

/** A leaf says that it is idle after one to two of these without publishing. Milliseconds. */
const IDLE_CHECK = 1000;
/** With no more links than this, a receiver that drains also waits for leaves whose first messages have yet to come. */
const FEW_LINKS = 64;

/** One router's part in the bus. It builds the parts, and passes news from each to those that it concerns. */
export class MeshBus {
  readonly bridges: Bridges;
  readonly returns: Returns;
  /** The times for which a dialler is between links, and has not run out of patience. */
  readonly outages = new Outstanding();
  /** The same, for a dialler that has had no link yet. */
  readonly firstDials = new Outstanding();
  private readonly links = new Map<Adjacency, BusLink>();
  private readonly byLink = new Map<PeerLink, Adjacency>();
  /** For each link that has just failed or only stands in for others, what takes a run that is routed to it. */
  private readonly standIns = new Map<Adjacency, (run: Run) => void>();
  private readonly keeps = new Set<Keep>();
  private readonly receivers = new Set<ReceiverPort>();
  private readonly demand = new Demand();

  private readonly topology: Topology;
  private readonly flusher: Flusher;
  private readonly fallback: Fallback;
  private readonly routes: Routes;
  private readonly seen: Seen;
  private readonly pressure: Pressure;
  private readonly forwarder: Forwarder;
  private readonly ownRuns: OwnRuns;
  private readonly publisher: Publisher;
  private readonly outlet: MeshOutlet;
  private readonly context: BusLinkContext & InboundContext & OutboundContext & WatchEvents & StandbyContext;
  private readonly writer: Writer;
  private readonly shape = {
    core: new Set<Adjacency>() as ReadonlySet<Adjacency>,
    relay: false,
    changing: false,
    uniform: true,
    copies: false,
    aliases: false,
  };
  private hasReceived = false;
  private departedBytes = 0;
  /** While a leaf moves from one link to another, and gets messages by both. */
  private moving = 0;
  private cancelIdle: (() => void) | undefined;

  constructor(
    private readonly runtime: Runtime,
    private readonly port: RouterPort,
    routerName: string,
    markLost: BusLinkContext['markLost'],
    foreignChanged: () => void,
  ) {
    const { clock, turns, scheduler } = runtime;
    const { links, shape } = this;
    const seal = (): void => {
      this.publisher.flush();
      this.forwarder.merger.sendAll();
    };
    this.flusher = new Flusher(runtime, {
      onward: (depth) => this.flushTargets(depth),
      seal,
      afterBridged: (then) => this.bridges.afterSent(then),
      afterSent: (to, then) => {
        this.forwarder.merger.sendAll();
        if (links.has(to)) links.get(to)!.outbound.afterSent(then);
        else then();
      },
    });
    this.topology = new Topology(runtime, routerName, this.flusher, {
      linkChanged: (adjacency) => this.review(adjacency),
      graphChanged: () => this.onGraphChanged(),
      bridgesOverlap: () => this.fallback.bridgesOverlap,
      bypassLost: (adjacency) => {
        this.context.gaps.tell(adjacency, 0);
        this.reportGap(adjacency.link);
      },
    });
    shape.core = this.topology.core;
    this.fallback = new Fallback(this.topology, () => {
      port.bus.routesChanged();
      if (this.streamsOnly) this.returns.onStreams();
      if (this.relaysStreams) this.bypassKeeps();
      foreignChanged();
    });
    this.routes = new Routes(port, shape);
    this.seen = new Seen(runtime, this.flusher, shape);
    const lagging = (): LaggingReceiver[] => [...port.bus.lagging(), ...this.bridges.feeds()];
    this.pressure = new Pressure(runtime, { lagging }, (to) => links.get(to)?.watch);
    this.forwarder = new Forwarder(
      runtime,
      port,
      (to) => links.get(to)?.outbound,
      (run, { adjacency }, part) => {
        const { watch } = links.get(adjacency)!;
        watch.onQueued(run, part);
        if (run.source === this.publisher) adjacency.link.grew(run.sizeOf(part) + Cost.receipt);
        if (watch.load < 1) return;
        for (const { source } of run.source instanceof Contributors ? run.source.shares : [run])
          if (source instanceof Inbound) this.pressure.check(source, watch);
      },
      (run, to) => this.standIns.get(to)?.(run),
    );
    const writer = (this.writer = new Writer(runtime, this.forwarder.merger));
    this.ownRuns = new OwnRuns(port, scheduler);
    this.publisher = new Publisher(port, scheduler, this.ownRuns, (run) => this.forwardOwn(run));
    this.outlet = new MeshOutlet(this, port.bus, this.routes, this.publisher, this.ownRuns, this.pressure);
    this.bridges = new Bridges(runtime, port, {
      streamsOnly: () => this.fallback.on,
      overlap: () => this.fallback.bridgesOverlap,
      counted: (change) => this.fallback.count('bridges', change),
      leafChanged: (link, bridged) => this.onBridged(link, bridged),
      gather: (depth, then) => this.flusher.gather(depth, then),
      publish: (id, value, narrow) => this.outlet.publishTo(id, value, narrow),
      afterFinished: (id, then) => (seal(), this.ownRuns.afterFinished(id, then)),
    });
    const subscribers = (families: readonly string[]): Adjacency[] =>
      [...links.values()].flatMap((link) =>
        link.subscriptions.mayWant(families) || link.adjacency.onCycle ? link.adjacency : [],
      );
    const gaps = new Gaps({ routerName, port, receivers: () => this.receivers, subscribers });
    const { topology, flusher, pressure, routes } = this;
    const forRestarts: StandbyContext & ReturnsContext = {
      ...{ ...runtime, port, routes, gaps, seal, demand: this.demand, facts: this, outages: this.outages },
      firstDials: this.firstDials,
      keeps: this.keeps,
      send: (run) => void this.forwarder.forward(run),
      review: (adjacency) => this.review(adjacency),
      standIn: (adjacency, take) => {
        if (take) this.standIns.set(adjacency, take);
        else this.standIns.delete(adjacency);
        routes.setLost(adjacency, take !== undefined);
      },
    };
    this.returns = new Returns(forRestarts);
    this.context = {
      ...{ ...forRestarts, routerName, port, local: port.bus, topology, flusher, pressure, routes, gaps },
      wideWindows: new WideWindows(clock),
      markLost,
      refilter: (to) => this.demand.refilter(to),
      hurry: () => writer.hurry(),
      forget: (adjacency) => this.forget(adjacency),
      summarise: (to) => this.demand.summariseFor(to),
      returns: this.returns,
      admit: (link) => {
        links.set(link.adjacency, link);
        this.byLink.set(link.adjacency.link, link.adjacency);
      },
      fallback: this.fallback,
      seen: this.seen,
      earlier: new Marks(),
      shape,
      forward: (run) => this.forwardRemote(run),
      wasteful: (from) => turns.change(() => links.has(from) && this.demand.summariseFor(from)),
      orphaned: (count) => this.ownRuns.countLoss(undefined, count),
      chargeDeparted: (size) => (this.departedBytes += size),
      track: () => flusher.track(turns.cause),
      staged: (outbound) => {
        writer.add(outbound);
        pressure.watch(links.get(outbound.adjacency)!.watch);
      },
      dropped: (count) => port.dropped(count),
      tellDropped: ({ adjacency }, tally) => gaps.dropped(adjacency, tally),
    };
    port.bus.setOutlet(this.outlet);
  }

  get streamsOnly(): boolean {
    return this.fallback.on;
  }

  get relaysStreams(): boolean {
    return this.fallback.onForOthers;
  }

  get foreign(): boolean {
    return this.fallback.foreign;
  }

  get relay(): boolean {
    return this.topology.relay;
  }

  /** Whether this router has published, or has passed on what its leaves did. */
  get published(): boolean {
    return this.relay ? this.topology.published : this.publisher.sealed > 0;
  }

  /** The memory that waiting messages take, if this router has published them or their link is over. */
  get ownBytes(): number {
    return this.publisher.backlog.size + this.departedBytes;
  }

  get tap(): BusTap | undefined {
    return this.bridges.tap;
  }

  /** `number` tells the link from the router's others. Call `start` on the result. */
  addLink(link: PeerLink, policy: IdPolicy, ingress: Ingress, number: number, history: LinkHistory): BusLink {
    const { context, routes, demand } = this;
    const adjacency = new Adjacency(link, policy, number);
    adjacency.say(Status.folds, !policy.translatesWants);
    adjacency.say(Status.aliases, this.shape.aliases);
    const subscriptions = new Subscriptions(adjacency, ingress, {
      wanted: (id, on) => {
        if (on && !adjacency.core) this.topology.note(RouterFlags.receives);
        routes.setWanted(id, adjacency, on);
        demand.setWanted(id, adjacency, on);
      },
      takesAll: (on) => {
        if (on && !adjacency.core) this.topology.note(RouterFlags.receives);
        routes.setTakesAll(adjacency, on);
        demand.setTakesAll(adjacency, on);
      },
    });
    const watch = new LinkWatch(new Outbound(context, adjacency, ingress.limits.bufferedBytes), context);
    return new BusLink(context, new Inbound(context, adjacency, ingress), watch, subscriptions, history);
  }

  /** For a dialler, which must close it. */
  standby(patience: number, overdue: (router: string) => void): Standby {
    return new Standby(this.context, patience, overdue);
  }

  /** Has this leaf look for copies while it moves to another link, or no longer. */
  countMove(change: 1 | -1): void {
    this.moving += change;
    this.onGraphChanged();
  }

  /** Calls `then` once the messages that are now between relays have come here. */
  flush(then: (incomplete: boolean) => void): void {
    this.runtime.turns.change(() => this.flusher.flush(Depth.relays, then));
  }

  /** Memory is short. Gives up what is kept for absent clients, and what links that are over have left for receivers here. */
  shed(budget: number): void {
    this.returns.shed();
    if (this.departedBytes < budget / 4) return;
    const lagging = this.port.bus.lagging();
    const worst = lagging.reduce((most, { cost }) => Math.max(most, cost), 0);
    for (const receiver of lagging)
      if (receiver.cost >= worst / 2) receiver.trim(receiver.remote / 2, receiver.cost / 2);
  }

  /** Tells the receivers that they may have missed messages. */
  reportGap(link: PeerLink): void {
    this.context.gaps.cutOff(link, []);
  }

  /** A link to a router that has no bus has come, or gone. */
  countOldPeer(change: 1 | -1): void {
    this.fallback.count('oldPeers', change);
  }

  addReceiver(receiver: ReceiverPort): void {
    const { id, duplex } = receiver;
    if (duplex || isSystemId(id) || id.scope === 'local') return;
    this.receivers.add(receiver);
    this.routes.setWanted(id, receiver, true);
    this.runtime.turns.change(() => {
      this.topology.note(RouterFlags.receives);
      this.demand.countReceiver(id, 1);
    }, true);
  }

  /** A receiver that drains stays until what was published before has come. */
  deleteReceiver(receiver: ReceiverPort, how: Leaving): void {
    const { turns } = this.runtime;
    const remove = (): void => {
      if (!this.receivers.delete(receiver)) return;
      this.routes.setWanted(receiver.id, receiver, false);
      turns.change(() => this.demand.countReceiver(receiver.id, -1), true);
      receiver.removeFeeder(feeder);
    };
    const feeder = { id: receiver.id, receiverLeft: (_, now) => now === 'close' && remove() } as Feeder;
    const waits = how === 'drain' || (how === 'end' && this.hasReceived);
    if (!waits || this.links.size === 0 || !this.receivers.has(receiver)) return remove();
    receiver.addFeeder(feeder);
    this.flusher.gather(how === 'drain' ? Depth.patient : Depth.brief, remove);
  }

  addSender(sender: SenderPort): void {
    if (!sender.broadcast || !sender.transient || isSystemId(sender.id)) return;
    if (!this.outlet.holdBack(sender)) return;
    // What a dialler keeps waits for its next link, and that for the end of the last one, which this stream holds open.
    for (const keep of this.keeps) this.runtime.turns.change(() => keep.giveUp());
  }

  /** A message has gone by a stream, or may have, where no dialler that is between links can keep it. */
  bypassKeeps(): void {
    for (const keep of this.keeps) keep.noteBypass();
  }

  /** Makes the current cause wait until what was published here has arrived. */
  confirm(): void {
    const cause = this.runtime.turns.cause?.hold();
    this.ownRuns.flush();
    this.ownRuns.afterArrival(() => cause?.release());
    this.writer.hurry();
  }

  /** Nothing more will be published here. A page that is being left may get no further than this. */
  finishPublishing(): void {
    this.context.seal();
    this.returns.shed();
    if (this.cancelIdle) this.sayIdle();
  }

  /** The router has closed. */
  stop(): void {
    this.runtime.turns.run(() => this.returns.stop());
    this.ownRuns.stop();
    this.cancelIdle?.();
    this.routes.stop();
    this.seen.stop();
    this.pressure.stop();
  }

  private forwardOwn(run: Run): void {
    const { topology, runtime } = this;
    topology.note(RouterFlags.publishes);
    runtime.scheduler.confirmLater(this);
    this.forwarder.forward(run);
    if (!topology.relay && !this.cancelIdle) this.watchForIdle(-1);
  }

  private forwardRemote(run: Run): boolean {
    this.hasReceived = true;
    if (!run.source.adjacency!.core) this.topology.note(RouterFlags.publishes);
    // A bridge comes first, because a handler may change a value that is passed by reference.
    const bridged = this.bridges.offer(run);
    return this.forwarder.forward(run) || bridged;
  }

  private watchForIdle(sealed: number): void {
    const check = (): void => {
      this.cancelIdle = undefined;
      if (this.publisher.sealed !== sealed || !this.sayIdle()) this.watchForIdle(this.publisher.sealed);
    };
    this.cancelIdle = this.runtime.clock.after(IDLE_CHECK, () => this.runtime.turns.run(check), true);
  }

  private sayIdle(): boolean {
    return this.topology.relay || [...this.links.values()].every(({ outbound }) => outbound.sayIdle());
  }

  private *flushTargets(depth: number): Iterable<[Adjacency, boolean]> {
    const { topology, links } = this;
    const relays = new Set(topology.relay ? topology.toRelays() : links.keys());
    for (const adjacency of relays) {
      // A link that a moving leaf has paused would answer only once the leaf has moved.
      if (!adjacency.link.handingOver || !links.get(adjacency)!.inbound.acknowledger.paused)
        yield [adjacency, true];
    }
    if (depth === Depth.relays) return;
    const all = depth === Depth.everyone || (depth === Depth.patient && links.size <= FEW_LINKS);
    for (const [adjacency, { inbound, closing }] of links) {
      if (!relays.has(adjacency) && (inbound.active || closing || all)) yield [adjacency, inbound.active];
    }
  }

  private review(adjacency: Adjacency): void {
    const link = this.links.get(adjacency);
    if (!link) return;
    this.shape.relay = this.topology.relay;
    this.fallback.update(adjacency);
    this.demand.review(adjacency, this.topology.relay);
    this.routes.invalidate();
    link.outbound.resume();
    link.history.standby?.review(adjacency);
    this.returns.review(adjacency);
    link.checkReady();
  }

  private onBridged(link: PeerLink, bridged: boolean): void {
    const adjacency = this.byLink.get(link);
    if (!adjacency) return;
    adjacency.setBridged(bridged);
    this.review(adjacency);
  }

  private onGraphChanged(): void {
    const { shape, topology } = this;
    shape.changing = topology.changing || this.moving > 0;
    shape.uniform = !shape.changing && !topology.opaqueOnCycles && !shape.aliases;
    shape.copies = shape.changing || [...topology.core].some(({ onCycle }) => onCycle);
    this.routes.invalidate();
    this.fallback.review(false);
    if (shape.aliases || !topology.renamesOnCycles) return;
    shape.aliases = true;
    for (const adjacency of this.links.keys()) adjacency.say(Status.aliases, true);
  }

  private forget(adjacency: Adjacency): void {
    this.writer.forget(this.links.get(adjacency)!.outbound);
    this.links.delete(adjacency);
    this.demand.forget(adjacency);
    this.byLink.delete(adjacency.link);
    this.fallback.update(adjacency);
    this.routes.invalidate();
  }
}
