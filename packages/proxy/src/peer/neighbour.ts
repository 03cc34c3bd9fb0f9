import { coded, type Limits, malformed, type Timeouts } from '@chanmesh/link/extension';
import type { Id, Kind, LinkEvent, PeerInfo } from '@chanmesh/router';
import { ChanmeshError, printable } from '@chanmesh/router/base';
import type { RouterPort } from '@chanmesh/router/extension';
import type { MeshBus } from '../bus/bus.js';
import type { BusLink, LinkHistory } from '../bus/bus-link.js';
import { Outstanding } from '../changes/outstanding.js';
import { PeerLink, type HeldLine } from '../changes/peer-link.js';
import type { Runtime } from '../changes/runtime.js';
import { DEFAULT_WINDOW } from '../credit/windows.js';
import type { ListingLink, Listings, Role } from '../listing/listings.js';
import type { StateLink } from '../state/state-link.js';
import type { State } from '../state/state.js';
import { Attribution, attributionRules } from '../policy/attribution.js';
import { Cost } from '../policy/costs.js';
import { IdPolicy } from '../policy/id-policy.js';
import { Ingress } from '../policy/ingress.js';
import { type PeerOptions, sharingOf } from '../policy/options.js';
import { RouteTable } from '../routing/hop.js';
import { LinkRouting, type RoutingTables } from '../routing/link-routing.js';
import { type Greeting, MESH_VERSION } from '../wire/greeting.js';
import { MAX_LIST_LENGTH } from '../wire/op-format.js';
import { isBusOp, isInVersion1, isStateOp, Status, type Op, Roles, Wants } from '../wire/ops.js';
import type { Wire } from '../wire/wire.js';
import { Parting } from './parting.js';
import { Shutdown } from './shutdown.js';

export interface NeighbourSetup extends LinkHistory {
  readonly wire: Wire;
  readonly greeting: Greeting;
  readonly options: PeerOptions<Kind>;
  readonly limits: Limits;
  readonly timeouts: Timeouts;
  /** Whether this end is a listener, which by default neither believes identities nor tells them. */
  readonly listens?: boolean;
  readonly info: Omit<PeerInfo, 'router' | 'name'>;
}

export interface NeighbourContext extends Runtime {
  readonly port: Pick<RouterPort, 'kind' | 'fault' | 'announce' | 'log'>;
  readonly tables: RoutingTables;
  readonly bus: Pick<MeshBus, 'addLink' | 'countOldPeer'>;
  readonly state: Pick<State, 'addLink' | 'start' | 'onRelay' | 'refilter' | 'remove'>;
  readonly listings: Pick<Listings, 'receive'>;
  /** The link has joined the mesh, or has left it. */
  joined(neighbour: Neighbour, routing: LinkRouting): void;
  left(neighbour: Neighbour, failed: boolean): void;
  linkCount(): number;
  /** Returns whether the link is ready, but must wait to be told to `takeOver`. */
  waitsForHandover(neighbour: Neighbour): boolean;
  /** The peer has made the router hold up to this many more bytes. */
  grew(bytes: number): void;
}

export interface Traffic {
  readonly name: string | undefined;
  readonly mount: string | undefined;
  readonly routes: number;
  readonly holdsUp: readonly string[];
  readonly heldUpFor: number;
  readonly backlog: number;
  readonly controlSent: number;
  readonly messagesSent: number;
  readonly messagesReceived: number;
  readonly bytesSent: number;
  readonly bytesReceived: number;
}

/** The router at the other end of one link. It hands what the wire brings to the floors below, and has the link's handle. */
export class Neighbour implements ListingLink {
  readonly peer: PeerInfo;
  /** Resolves when namespaces have been exchanged. */
  readonly ready: Promise<void>;
  readonly link: PeerLink;
  readonly policy: IdPolicy;
  readonly ingress: Ingress;
  readonly parting: Parting;
  /** Absent if the peer has no bus. */
  readonly bus: BusLink | undefined;
  private readonly history: LinkHistory;
  private readonly wire: Wire;
  private readonly held: StateLink | undefined;
  private readonly routes: RouteTable;
  private readonly routing: LinkRouting;
  private readonly shutdown: Shutdown;
  /** For a peer with no bus: resolves when every router has heard of it. */
  private readonly known = new Outstanding();
  private onCredentials: ((op: Op<'renew' | 'token'>) => void) | undefined;
  private messagesReceived = 0;
  private stage: 'starting' | 'greeted' | 'ready' = 'starting';
  private settleReady!: (error?: ChanmeshError) => void;
  private cancelStall: (() => void) | undefined;

  constructor(
    private readonly context: NeighbourContext,
    { wire, greeting, options, limits, timeouts, info, listens = false, standby, grace }: NeighbourSetup,
    readonly number: number,
    readonly seesNamespace: boolean,
  ) {
    const { port, tables } = context;
    const { router, name } = greeting;
    const { relay, shareLogs } = sharingOf(options);
    const { window = DEFAULT_WINDOW, overflow = 'wait' } = options;
    const peer = Object.freeze(name === undefined ? { router, ...info } : { router, name, ...info });
    const terms = {
      peer,
      name: options.name,
      version: (greeting.mesh ?? 1) >= MESH_VERSION ? (2 as const) : (1 as const),
      bufferedBytes: limits.bufferedBytes,
      relay,
      shareLogs,
      window,
      overflow,
      insists: options.overflow === 'wait',
      timeouts,
      seesNamespace,
    };
    const link: PeerLink = new PeerLink(context, wire, terms, {
      abort: (error) => this.abort(error),
      grew: (bytes) => context.grew(bytes),
      silenceChanged: (silent) => this.routing.reportSilence(silent),
      setsPace: (id) =>
        port.log('warn', `${link.title} is slow to read ${printable(id.toString())}, so its sender waits`),
    });
    const ingress = new Ingress(link, port.kind, limits, options);
    this.peer = peer;
    this.wire = wire;
    this.ingress = ingress;
    this.link = link;
    const attribution = new Attribution(peer, attributionRules(options, info.identity, listens));
    this.policy = new IdPolicy(port, link.title, options, attribution);
    this.routes = new RouteTable(link, () => this.shutdown.checkDrained());
    this.routing = new LinkRouting(context, tables, this.routes, this.policy, ingress);
    this.history = { standby, grace };
    this.bus =
      terms.version > 1 ? context.bus.addLink(link, this.policy, ingress, number, this.history) : undefined;
    this.held = this.bus && context.state.addLink(link, this.policy, ingress);
    this.parting = new Parting(context.turns, link, this.bus, () => void this.close().catch(() => undefined));
    this.shutdown = new Shutdown(context, tables.healer, wire, this.routes, {
      withdrawOffers: () => this.routing.withdrawAll(),
      closeBus: (then) => (this.bus ? this.bus.close(then) : then()),
      holdsMessages: () => this.routing.holdsForSearch || this.bus?.undelivered === true,
      forget: (error) => this.forget(error),
      isLifeline: () => !listens && context.linkCount() === 1,
    });
    this.ready = new Promise((resolve, reject) => {
      this.settleReady = (error) => (error ? reject(error) : resolve());
    });
  }

  get closed(): Promise<ChanmeshError | undefined> {
    return this.shutdown.closed;
  }

  get state(): 'open' | 'interrupted' | 'closing' | 'closed' {
    const { state } = this.shutdown;
    if (state !== 'open') return state === 'closed' ? state : 'closing';
    return this.link.interrupted ? 'interrupted' : 'open';
  }

  get isReady(): boolean {
    return this.stage === 'ready';
  }

  get silent(): boolean {
    return this.link.silent;
  }

  get isLeaf(): boolean {
    return this.link.wants(Wants.soleLink);
  }

  /** Whether the peer may be a hub, or lead to one. */
  get mayLeadToHub(): boolean {
    return !this.isLeaf || this.link.wants(Wants.listens);
  }

  get onCycle(): boolean {
    return this.bus?.adjacency.onCycle === true;
  }

  /** Flags of `Roles`. A peer with no bus may have had any. */
  get roles(): number {
    return this.bus?.roles ?? Roles.receives | Roles.publishes;
  }

  /** How many messages have crossed the link, either way. */
  get messages(): number {
    return this.link.sent.messages + this.messagesReceived;
  }

  /** The memory that the router holds because of the peer, near enough. */
  get heldBytes(): number {
    const { wire, ingress, routing, routes, link, bus } = this;
    const tables = routing.heldBytes + routes.size * Cost.route + link.tickets.size * Cost.ticket;
    return wire.heldBytes + ingress.heldBytes + tables + (bus?.heldBytes ?? 0) + (this.held?.heldBytes ?? 0);
  }

  /** The lines of calls whose notes wait here to cross the link. `heldBytes` leaves them out. */
  get lines(): HeldLine[] {
    return this.link.heldLines;
  }

  /** Whether published messages wait for it here. */
  get behind(): boolean {
    return Boolean(this.bus?.outbound.backlog.count);
  }

  /** The bytes of its messages that wait here. */
  get waitingBytes(): number {
    return this.ingress.heldBytes + (this.bus?.inbound.backlog.size ?? 0);
  }

  /** Slows the peer down once more than `allowance` bytes of its messages wait here. */
  throttle(allowance: number): void {
    this.ingress.throttle(allowance);
    this.bus?.reviewPressure();
  }

  sendCredentials(op: Op<'renew' | 'token'>): void {
    this.link.send(0, op);
  }

  whenCredentials(handle: (op: Op<'renew' | 'token'>) => void): void {
    this.onCredentials = handle;
  }

  /** For a dialler whose listener closes: `decide` must lead to `answerLeaving`. */
  whenLeaving(decide: (others: boolean) => void): void {
    this.parting.whenLeaving(decide);
  }

  answerLeaving(op: Op<'moved' | 'staying'>): void {
    this.parting.reply(op);
  }

  announced(role: Role): Id[] {
    if (role === 'sender') return this.routing.senderIds();
    return role === 'receiver'
      ? this.routing.peerInterests().flatMap(({ id, listed }) => (listed ? id : []))
      : [];
  }

  takeOver(): void {
    const { link, policy, bus } = this;
    if (link.state === 'closed') return;
    this.history.standby?.ready({
      link,
      policy,
      adjacency: bus?.adjacency,
      subscriptions: bus?.subscriptions,
    });
    this.settleReady();
  }

  traffic(): Traffic {
    const { messages: messagesSent, control: controlSent } = this.link.sent;
    const { bytesSent, bytesReceived } = this.wire;
    const counts = {
      controlSent,
      messagesSent,
      messagesReceived: this.messagesReceived,
      bytesSent,
      bytesReceived,
    };
    const { holdUps } = this.link;
    const pace = {
      holdsUp: holdUps.ids(),
      heldUpFor: Math.round(holdUps.total),
      backlog: this.bus?.backlog ?? 0,
    };
    return {
      ...pace,
      name: this.link.terms.name,
      mount: this.policy.mountPrefix,
      routes: this.routes.size,
      ...counts,
    };
  }

  /** Calls `then` when the link is ready or over. */
  start(then: () => void): void {
    const { turns, clock } = this.context;
    const { link, settleReady: settle } = this;
    this.context.joined(this, this.routing);
    this.routing.add();
    this.ready.catch(() => undefined);
    this.settleReady = (error) => {
      this.settleReady = () => undefined;
      if (!error) this.stage = 'ready';
      if (!error) this.announce('ready');
      settle(error);
      then();
    };
    const cancel = clock.after(link.terms.timeouts.handshake, () => {
      if (this.stage !== 'starting' || link.interrupted) return;
      this.abort(new ChanmeshError('ERR_TIMEOUT', `${link.title} did not send its namespace in time.`));
    });
    void this.ready.then(cancel, cancel);
    this.announce('connect');
    this.joinBus();
    if (this.held) this.context.state.start(this.held);
    this.routing.advertise();
    this.wire.start({
      op: (op) => this.receive(op),
      interrupted: (error) => turns.run(() => this.onInterrupted(error)),
      resumed: () => turns.run(() => this.onResumed()),
      drained: () => link.wakeSenders(),
      closed: (error) => this.shutdown.finish(error),
    });
  }

  /** Resolves when the filter's present verdicts hold at the peer, or that has stopped answering. */
  refilter(): Promise<void> {
    const { turns } = this.context;
    const step = (): void => {
      if (this.link.state === 'closed') return;
      const before = this.routes.size;
      this.routing.refilter();
      // A link that resumes sends all that it was given.
      if (this.routes.size < before && this.link.interrupted) {
        const message = `The link to ${this.link.title} is not resumed, as it may hold messages that its filter now blocks.`;
        return this.abort(new ChanmeshError('ERR_LINK_LOST', message));
      }
      this.bus?.refilter();
      if (this.held) this.context.state.refilter(this.held);
    };
    return new Promise((resolve) => turns.change(() => turns.after(step, () => resolve(), resolve)));
  }

  /** A renewed grant has these options. It has a filter only if the first had. */
  regrant(options: PeerOptions<Kind>): void {
    const { filter } = options;
    this.ingress.replaceOptions(options);
    if (filter) this.policy.replaceFilter(filter);
    if (filter) void this.refilter();
  }

  /** The router is closing: the link has `timeouts.drain` from now. */
  hurry(): void {
    this.shutdown.startDeadline();
  }

  close(evenIfOver = false): Promise<void> {
    return this.shutdown.close(evenIfOver);
  }

  abort(error: ChanmeshError): void {
    this.shutdown.abort(error);
  }

  /** A peer answers for what it announces, but not for how many senders it is offered. */
  private get mostOwed(): number {
    return 4 * (this.ingress.limits.ids + this.routes.size) + MAX_LIST_LENGTH + (this.bus?.owedForRuns ?? 0);
  }

  private announce(name: Parameters<RouterPort['announce']>[0], event: LinkEvent = {}): void {
    const link = this.link.terms.name;
    this.context.port.announce(name, { peer: this.peer, ...(link !== undefined && { link }), ...event });
  }

  private joinBus(): void {
    const { bus, turns } = this.context;
    if (this.bus) return this.bus.start();
    const job = this.known.begin();
    turns.after(
      () => bus.countOldPeer(1),
      () => this.known.finish(job),
    );
  }

  private receive(op: Op): void {
    const { link } = this;
    const step = (): void => {
      try {
        if (link.state !== 'closed') this.handle(op);
      } catch (error) {
        this.abort(coded(error, 'ERR_PROTOCOL', `A message from ${link.title} could not be handled`));
      }
    };
    link.heard();
    this.context.grew(('batch' in op ? op.batch.cost : 0) + Cost.mostForMessage);
    if (op.ticket && link.tickets.debt >= this.mostOwed) {
      const message = `${link.title} has too many changes under way at once. Raise limits.ids if it needs them.`;
      this.abort(new ChanmeshError('ERR_LIMIT', message));
    }
    this.context.turns.run(step, op.ticket ? link.tickets.owe(op.ticket) : undefined);
  }

  private handle(op: Op): void {
    if ('batch' in op) this.messagesReceived += op.batch.count;
    if (op.op === 'done') this.link.tickets.onDone(op);
    else if (this.link.terms.version === 1 && !isInVersion1(op))
      throw malformed(`its version has no message called ${op.op}`);
    else if (op.op === 'almost') this.link.tickets.onAlmost(op);
    else if (op.op === 'leaving' || op.op === 'moved' || op.op === 'staying') this.parting.receive(op);
    else if (op.op === 'renew' || op.op === 'token') this.onCredentials?.(op);
    else if (op.op === 'wants') this.onWants(op.flags);
    else if (op.op === 'closing') this.shutdown.onPeerClosing();
    else if (op.op === 'list' || op.op === 'listed') this.context.listings.receive(op, this);
    else if (isStateOp(op)) this.held!.receive(op);
    else if (!isBusOp(op)) this.routing.receive(op);
    else this.bus!.receive(op);
    if (op.op === 'status' && op.flags & Status.relay) this.context.state.onRelay(this.held!);
  }

  private onWants(flags: number): void {
    const { link } = this;
    const first = this.stage === 'starting';
    if (first) this.stage = 'greeted';
    this.routing.onWants(flags, first);
    if (!first) return;
    const takeOver = (): void => (this.context.waitsForHandover(this) ? undefined : this.takeOver());
    const ready = (): void => link.tickets.outstanding.afterPrompt(() => this.context.turns.run(takeOver));
    if (this.bus) return this.bus.whenReady(ready);
    // Its own link is ready when this message is answered, and by then every router must publish on streams.
    const resume = this.context.turns.pause();
    this.known.afterCurrent(() => resume(ready));
  }

  private onInterrupted(error: ChanmeshError): void {
    const { link } = this;
    const { clock, turns } = this.context;
    if (link.state !== 'open') return;
    link.become('interrupted');
    this.routing.reportAway(true);
    this.cancelStall = clock.after(link.terms.timeouts.stall, () => {
      link.become('stalled');
      turns.change(() => this.routing.reconsider());
    });
    this.announce('connError', { error });
    this.shutdown.onInterrupted();
  }

  private onResumed(): void {
    const { state } = this.link;
    if (state === 'closed') return;
    this.link.become('open');
    this.routing.reportAway(false);
    this.bus?.outbound.resume();
    this.link.wakeSenders();
    if (state === 'stalled') this.context.turns.change(() => this.routing.reconsider());
    this.cancelStall?.();
    this.announce('connect', { resumed: true });
  }

  private forget(error: ChanmeshError | undefined): void {
    const { link } = this;
    const failed = error !== undefined;
    this.routing.remove();
    if (this.held)
      this.context.state.remove(
        this.held,
        this.history.standby !== undefined && error?.code === 'ERR_RESUME_REFUSED',
      );
    if (this.bus) this.bus.remove(failed, link.silent);
    else this.history.standby?.stop(link, failed);
    if (!this.bus) this.context.bus.countOldPeer(-1);
    this.context.left(this, failed);
    link.tickets.abandon(!error);
    this.cancelStall?.();
    link.wakeSenders();
    this.settleReady(
      error ?? new ChanmeshError('ERR_CLOSED', `${link.title} closed the link before it was ready.`),
    );
    this.announce('disconnect', error && { error });
  }
}
