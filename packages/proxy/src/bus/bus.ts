import type { Id } from '@chanmesh/router';
import type { Leaving, ReceiverPort, RouterPort } from '@chanmesh/router/extension';
import { Outstanding, Progress } from '../changes/outstanding.js';
import type { PeerLink } from '../changes/peer-link.js';
import type { Runtime } from '../changes/runtime.js';
import { WideWindows } from '../credit/wide-windows.js';
import { DEFAULT_WINDOW, FULL_WINDOW_BYTES } from '../credit/windows.js';
import type { IdPolicy } from '../policy/id-policy.js';
import type { Ingress } from '../policy/ingress.js';
import { Depth, type Op, RouterFlags, Status } from '../wire/ops.js';
import { Compat } from './compat/compat.js';
import type { Handover } from './leaf/handover.js';
import { Leaf } from './leaf/leaf.js';
import { Reconnection } from './leaf/reconnection.js';
import { mayFold } from './relay/deduplicator.js';
import { LameDuck } from './relay/lame-duck.js';
import { type MarkLost, Relay } from './relay/relay.js';
import { ReturningClients } from './relay/returning-clients.js';
import { Barriers, doubtsFor, type Outcome } from './shared/barriers.js';
import { BusLink, type LinkParts } from './shared/bus-link.js';
import { Demand } from './shared/demand.js';
import { deliver, Forwarder, showToTaps } from './shared/forwarder.js';
import { Gaps } from './shared/gaps.js';
import { isShared, LocalReceivers } from './shared/local-receivers.js';
import { noMarks } from './shared/marks.js';
import { BUS_LANE } from './shared/outbound.js';
import { OwnBatches } from './shared/own-batches.js';
import { Pressure } from './shared/pressure.js';
import { type Account, PublishBatch } from './shared/publish-batch.js';
import { Publisher } from './shared/publisher.js';
import type { Tables } from './shared/role.js';
import { Routes } from './shared/routes.js';
import { Writer } from './shared/writer.js';

/** What a link has to do with restarts. */
export interface LinkHistory {
  /** Present if this end dialled, and will dial again. */
  readonly reconnection?: Reconnection | undefined;
  /** If this end is a listener that has just started: how long it waits for the clients of the one before. */
  readonly grace?: number | undefined;
}

/** The messages that the bus handles, besides runs. */
export type BusOp = Op<
  | 'status'
  | 'subscribe'
  | 'unsubscribe'
  | 'needs'
  | 'mute'
  | 'ack'
  | 'behind'
  | 'hurry'
  | 'lost'
  | 'gap'
  | 'idle'
  | 'waiting'
  | 'trim'
  | 'links'
  | 'flush'
  | 'doubt'
  | 'parting'
  | 'returning'
  | 'welcome'
>;

/** One router's part in the bus. It builds the parts, and takes each event to the one that it concerns. */
export class MeshBus {
  readonly tables: Tables;
  readonly publisher: Publisher;
  readonly pressure: Pressure;
  readonly compat: Compat;
  readonly lameDuck: LameDuck;
  readonly receivers: LocalReceivers;
  readonly unlinked = { firstDials: new Outstanding(), outages: new Outstanding() };
  private role: Leaf | Relay;
  private readonly links = new Set<BusLink>();
  private readonly histories = new Map<BusLink, LinkHistory>();
  private readonly parts: LinkParts;
  private readonly batches: OwnBatches;
  private readonly returning: ReturningClients;
  /** What links that are over have left waiting here. */
  private readonly departed = new Set<Account>();
  private revived = 0;
  private readonly ever = { subscribed: false, received: false };

  constructor(
    private readonly runtime: Runtime,
    private readonly port: RouterPort,
    private readonly routerName: string,
    private readonly markLost: MarkLost,
    foreignChanged: () => void,
  ) {
    const { clock, turns, scheduler } = runtime;
    const { links } = this;
    const [routes, demand, transit] = [new Routes(port), new Demand(port.kind), new Progress()];
    const pressure = (this.pressure = new Pressure(turns, port));
    const writer = new Writer(runtime, pressure);
    const forwarder = new Forwarder(writer, writer.merging, pressure);
    const gaps = new Gaps(routerName, port, links, routes, demand);
    const barriers = new Barriers(runtime, links, transit, writer, gaps);
    const tables = (this.tables = {
      runtime,
      port,
      links,
      routes,
      demand,
      forwarder,
      writer,
      gaps,
      barriers,
    });
    this.batches = new OwnBatches(port, writer);
    this.publisher = new Publisher(port, writer.sealing, routes, this.batches, forwarder, pressure);
    this.parts = {
      sending: {
        outgoing: writer.outgoing,
        writes: writer.writes,
        asking: writer.asking,
        owed: writer.owed,
        routes,
        wideWindows: new WideWindows(clock),
        beginTransit: () => turns.job(transit),
      },
      receiving: { routerName, port, routes, earlier: noMarks() },
      acknowledging: { desk: writer, acks: writer.acks, outgoing: writer.outgoing, orphans: this.batches },
      demand,
    };
    this.receivers = new LocalReceivers(tables);
    this.compat = new Compat(tables, this.publisher, foreignChanged);
    this.returning = new ReturningClients(tables, this.publisher.ids);
    this.lameDuck = new LameDuck(tables, this.returning);
    barriers.follow((this.role = new Leaf(tables)));
    scheduler.include({ flush: () => writer.flush(), confirm: () => this.confirm() });
    port.bus.setOutlet(this.publisher);
  }

  get relay(): boolean {
    return this.role.relays;
  }

  /** A number that grows whenever a silent peer, here or at another relay, is heard again. */
  get revivals(): number {
    return this.revived + (this.role.relays ? this.role.topology.revivals : 0);
  }

  /** A leaf's move to another hub, while one is under way. */
  get handover(): Handover | undefined {
    return this.role.relays ? undefined : this.role.handover;
  }

  /** The memory that waiting messages take, if this router has published them or their link is over. */
  get ownBytes(): number {
    return this.publisher.account.size + this.departedBytes;
  }

  relaysAway(): ReadonlySet<string> {
    return this.role.relays ? this.role.topology.graph.away() : new Set();
  }

  /** `number` tells the link from the router's others. Call `start` with the result. */
  createLink(link: PeerLink, policy: IdPolicy, ingress: Ingress, number: number): BusLink {
    return new BusLink(this.parts, link, policy, ingress, number);
  }

  /** For a dialler, which must close it. */
  reconnection(patience: number, overdue: (router: string) => void): Reconnection {
    return new Reconnection(this.tables, this.unlinked, patience, overdue);
  }

  /** Only a leaf has one. A relay just makes a second link, and closes the first. */
  beginHandover(from: BusLink, advertise: () => void, prepared: () => void): Handover | undefined {
    return this.role.relays || this.handover?.underWay
      ? undefined
      : this.role.beginHandover(from, advertise, prepared);
  }

  start(link: BusLink, history: LinkHistory): void {
    const hasBus = link.link.terms.version > 1;
    this.histories.set(link, history);
    if (hasBus && this.links.size > 0 && !link.link.handingOver) this.promote();
    if (hasBus) this.links.add(link);
    if (hasBus) this.role.add(link);
    this.compat.onLink(link);
    history.reconnection?.linking(link);
    link.status.greet();
  }

  /** The link has all that its peer said at first. Calls `takeOver` once it is the one that carries. */
  ready(link: BusLink, takeOver: () => void): void {
    const { role, publisher } = this;
    const start = (): void => {
      const usable = link.outbound.state !== 'pending' && !this.compat.fallback.on;
      const published = role.relays ? role.topology.published : publisher.used;
      this.histories.get(link)?.reconnection?.ready(link, { usable, published });
      takeOver();
    };
    const welcomed = (): boolean => !this.histories.get(link)?.reconnection?.awaitsWelcome(link);
    link.when(welcomed, () => link.link.state === 'closed' || this.handover?.onReady(link, start) || start());
  }

  onRun(op: Op<'run'>, { inbound, status, shortWay }: BusLink): void {
    const { role, port } = this;
    if (!role.relays && !role.copyFilter && shortWay.take(op)) return;
    if (role.relays && !inbound.used && !status.peerSays(Status.relay))
      role.topology.note(RouterFlags.publishes);
    this.ever.received = true;
    const receipt = inbound.open(op);
    for (const arrival of inbound.read(op, receipt, role.relays, role.copyFilter)) {
      const batch = new PublishBatch(arrival);
      this.tables.forwarder.send(batch);
      if (!inbound.link.speaksAll && port.observed) showToTaps(batch, port);
      deliver(batch, port);
    }
    inbound.acknowledger.take(receipt, op.urgent);
    if (inbound.account.count > 0) this.pressure.check(inbound);
  }

  receive(op: BusOp, link: BusLink): void {
    const { inbound, outbound, interests } = link;
    const { barriers, gaps } = this.tables;
    const { role } = this;
    switch (op.op) {
      case 'ack': {
        const progressed = outbound.onAck(op);
        const holdsUp = op.paused || (op.parked.length > 0 && link.link.terms.overflow !== 'wait');
        return (holdsUp ? this.pressure.watch(outbound) : this.pressure.watches.get(outbound))?.onAck(
          progressed,
        );
      }
      case 'behind':
        return outbound.inFlight.onBehind(op);
      case 'lost':
        return outbound.inFlight.onLost(op);
      case 'hurry':
        return inbound.acknowledger.hurry();
      case 'idle':
        return inbound.onIdle();
      case 'subscribe':
      case 'unsubscribe':
      case 'needs':
        interests.onSubscribe(op);
        return role.relays ? role.onInterests(link) : undefined;
      case 'mute':
        return interests.onMute(op);
      case 'status':
        return this.onStatus(op, link);
      case 'links':
        if (role.relays) role.topology.onLinks(op, link);
        return this.compat.review();
      case 'flush':
        return barriers.onFlush(op, link);
      case 'doubt':
        return barriers.onDoubt(op, link);
      case 'gap':
        return gaps.onGap(op, link);
      case 'waiting': {
        const route = op.id === '' ? undefined : inbound.routeOf(op.id, '', false);
        return op.id === '' || route ? this.pressure.onWaiting(inbound, outbound, route) : undefined;
      }
      case 'trim':
        for (const lagging of this.port.bus.lagging())
          lagging.trim(DEFAULT_WINDOW, FULL_WINDOW_BYTES, inbound);
        return;
      case 'parting':
        this.stopSending(link, op);
        return outbound.afterSent(this.runtime.turns.pause());
      case 'returning':
        this.returning.onReturning(
          op,
          link,
          this.histories.get(link)?.grace ?? 0,
          () => role.relays && role.reachesBesides(link),
        );
        return this.compat.review();
      case 'welcome':
        return this.histories.get(link)?.reconnection?.onWelcome(link, op);
    }
  }

  /** A client has answered a listener that is closing. Returns whether it has moved, so that its link is to close. */
  onAnswer(op: Op<'moved' | 'staying'>, link: BusLink): boolean {
    const { role } = this;
    if (!this.lameDuck.onAnswer(link, op) || op.op !== 'moved') return false;
    if (!role.relays || !role.knows(op.router)) this.tables.gaps.tell(link, [{ extent: 'any', count: 0 }]);
    else link.enter(link.status.core ? 'moved' : 'replaced');
    return true;
  }

  /** The peer has fallen silent or is heard again, or the link has lost its connection or has a new one. */
  onPresence(link: BusLink): void {
    if (!link.link.silent) this.revived++;
    link.outbound.review();
    if (link.link.absent && link.outbound.moving) this.pressure.watch(link.outbound);
    this.role.onPresence(link);
  }

  /** Whether the peer lacks something that this router has accepted for it. */
  holdsFor({ outbound, phase }: BusLink): boolean {
    this.tables.writer.seal();
    return outbound.owes && phase !== 'replaced';
  }

  mayWant(link: BusLink, id: Id, calls: boolean): boolean {
    return this.compat.hidesInterests(link) || this.role.mayWant(link, id, calls);
  }

  /** The link's filter may have changed its mind. The current cause waits for what has been written. */
  refilter({ link, outbound, interests }: BusLink): void {
    const { writer, demand, routes } = this.tables;
    writer.seal();
    interests.refilter();
    demand.refilter(outbound);
    routes.invalidate();
    outbound.refilter();
    writer.writeAll();
    link.tell(BUS_LANE, { op: 'hurry' });
  }

  /** Closes this end's half of a link in good order, and then calls `then`. A relay first gathers what was published before. */
  close(link: BusLink, then: () => void): void {
    const { role } = this;
    const stop = (doubts: Outcome['doubts'] = new Map()): void => {
      const own = [...doubts].filter(
        ([by]) => role.relays && !role.topology.ways.bypasses(link, by, this.port.closed),
      );
      this.tables.gaps.tell(link, doubtsFor(link, own));
      this.stopSending(link);
      link.outbound.enter('stopped');
      // Should the link end before the peer answers, that then knows that it has missed nothing.
      if (role.relays && link.link.terms.version > 2)
        link.outbound.afterSent(() => link.link.send(BUS_LANE, { op: 'idle' }));
      link.outbound.afterDrained(() => this.afterParked(link, then));
    };
    link.enter('closing');
    if (!role.relays || link.phase === 'replaced' || !(link.status.core || link.interests.any)) stop();
    else this.tables.barriers.gather(Depth.brief, ({ doubts }) => stop(doubts));
  }

  /** The link is over. It has `failed` unless it closed in good order. */
  remove(link: BusLink, failed: boolean): void {
    const { outbound, inbound, status } = link;
    const { writer, demand } = this.tables;
    const { reconnection } = this.histories.get(link) ?? {};
    const lost = failed || link.link.silent;
    writer.seal();
    const next = this.handover?.onEnded(link);
    const needless = link.phase === 'replaced';
    const wasOpen = outbound.open;
    const answeredFor = this.stopSending(link);
    if (next) reconnection?.linking(next);
    const leftovers = outbound.abandon();
    if (answeredFor && failed)
      reconnection!.onFailed(leftovers, this.role.relays ? this.role.topology.ways.without(link) : []);
    this.lameDuck.onEnded(link, lost);
    this.links.delete(link);
    this.histories.delete(link);
    const tellsReceivers = (status.peerSays(Status.relay) ? failed : lost) && !answeredFor && !needless;
    if (needless) for (const { receipt } of leftovers.splice(0)) receipt.release('parked', []);
    this.role.remove(link, { failed, wasOpen: wasOpen && !needless, tellsReceivers, leftovers });
    if (!needless) inbound.end();
    if (failed && status.core) inbound.acknowledger.disown();
    if (inbound.account.size > 0) this.departed.add(inbound.account);
    this.pressure.forget(outbound, inbound);
    demand.forget(outbound);
    link.review();
    this.runtime.turns.after(
      () => this.compat.onLink(link),
      () => undefined,
    );
  }

  addReceiver(receiver: ReceiverPort): void {
    const { role } = this;
    if (isShared(receiver) && !receiver.duplex) this.ever.subscribed = true;
    if (this.ever.subscribed && role.relays) role.topology.note(RouterFlags.receives);
    this.receivers.add(receiver);
  }

  /** Nothing can be on its way to a router that has no link; and hardly to one that has never had a message. */
  deleteReceiver(receiver: ReceiverPort, how: Leaving): void {
    const waits = this.links.size > 0 && (how !== 'end' || this.ever.received);
    this.receivers.delete(receiver, waits ? how : 'close');
  }

  /** Makes the current cause wait until what was published here has arrived. */
  private confirm(): void {
    const { writer } = this.tables;
    const resume = this.runtime.turns.pause();
    writer.seal();
    writer.passOnNews();
    this.batches.flush();
    this.batches.afterArrival(resume);
  }

  /** Memory is short. Gives up what is kept for absent clients, and what links that are over have left for receivers here. */
  shed(budget: number): void {
    this.returning.shed();
    if (this.departedBytes < budget / 4) return;
    const lagging = this.port.bus.lagging();
    const worst = lagging.reduce((most, { cost }) => Math.max(most, cost), 0);
    for (const receiver of lagging)
      if (receiver.cost >= worst / 2) receiver.trim(receiver.remote / 2, receiver.cost / 2);
  }

  /** Nothing more will be published here. */
  finishPublishing(): void {
    this.returning.shed();
    this.role.finishPublishing();
  }

  /** The router has closed. */
  stop(): void {
    this.runtime.turns.run(() => this.returning.stop());
    for (const part of [this.tables.writer, this.batches, this.role, this.tables.routes, this.pressure])
      part.stop();
  }

  private get departedBytes(): number {
    for (const account of this.departed) if (account.size === 0) this.departed.delete(account);
    return [...this.departed].reduce((sum, { size }) => sum + size, 0);
  }

  /** What waits beyond a closing link for an absent relay could be overtaken by way of the router's next link. */
  private afterParked({ outbound, phase }: BusLink, then: () => void): void {
    const { barriers, routes } = this.tables;
    if (
      outbound.inFlight.size === 0 ||
      this.port.closed ||
      phase !== 'closing' ||
      routes.cycles.has(outbound)
    )
      return then();
    barriers.gather(Depth.relays, ({ incomplete }) => outbound.afterDrained(then, incomplete));
  }

  /** The one way from leaf to relay. */
  private promote(): void {
    const { role, tables } = this;
    if (role.relays) return;
    role.stop();
    const { topology } = (this.role = new Relay(tables, this.routerName, this.markLost, [...this.links][0]!));
    tables.barriers.follow(this.role);
    if (this.ever.subscribed) topology.note(RouterFlags.receives);
    this.publisher.whenUsed(() => topology.note(RouterFlags.publishes));
    this.runtime.turns.change(() => this.compat.onPromoted(topology));
  }

  private onStatus(op: Op<'status'>, link: BusLink): void {
    link.onStatus(op);
    this.tables.routes.invalidate();
    // Only a relay can tell the names of one message apart.
    if (mayFold(link.status) && this.links.size === 1) this.promote();
    // Whether the link may start depends on the bridges that its peer has just told of.
    this.compat.onLink(link);
    if (this.role.relays) this.role.onStatus(link);
    link.review();
  }

  /** Returns whether the link's dialler now keeps what is published, and answers for what receivers may miss. */
  private stopSending(link: BusLink, parting?: Op<'parting'>): boolean {
    this.tables.writer.seal();
    const keeps = this.histories.get(link)?.reconnection?.stop(link, parting) === true;
    if (keeps) this.compat.review();
    return keeps;
  }
}
