import { coded, type Limits, malformed, type Timeouts } from '@chanmesh/link/extension';
import type { Id, Kind, LinkEvent, PeerInfo } from '@chanmesh/router';
import { ChanmeshError, printable } from '@chanmesh/router/base';
import type { RouterPort } from '@chanmesh/router/extension';
import type { LinkHistory, MeshBus } from '../bus/bus.js';
import type { BusLink } from '../bus/shared/bus-link.js';
import { MAX_BACKLOG } from '../bus/shared/outbound.js';
import type { Presence } from '../changes/liveness.js';
import { Progress } from '../changes/outstanding.js';
import { PeerLink, type HeldLine } from '../changes/peer-link.js';
import type { Runtime } from '../changes/runtime.js';
import { type Cause, onlyOnce } from '../changes/turns.js';
import { DEFAULT_WINDOW } from '../credit/windows.js';
import { CopyQueue } from '../inspection/copy-queue.js';
import type { Questions } from '../inspection/questions.js';
import { TapLink } from '../inspection/tap-link.js';
import type { Taps } from '../inspection/taps.js';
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
import type { Batch } from '../wire/batch.js';
import type { Greeting } from '../wire/greeting.js';
import { MAX_LIST_LENGTH } from '../wire/op-format.js';
import { hasBatch, type Op, type OpName, Status } from '../wire/ops.js';
import type { Wire } from '../wire/wire.js';
import { Shutdown } from './shutdown.js';

/** The router's budget is told of a peer's messages once they may have taken this many bytes. */
const GROWTH_STEP = 64 * 1024;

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
  readonly bus: MeshBus;
  /** The latest version of the protocol that this router speaks. */
  version(): number;
  readonly state: Pick<State, 'addLink' | 'start' | 'onRelay' | 'refilter' | 'remove'>;
  readonly listings: Pick<Listings, 'receive'>;
  readonly taps: Taps;
  readonly questions: Pick<Questions<Neighbour>, 'receive'>;
  /** The link has joined the mesh, or has left it. */
  joined(neighbour: Neighbour, routing: LinkRouting): void;
  left(neighbour: Neighbour): void;
  linkCount(): number;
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

const BUS_OPS = [
  'subscribe',
  'unsubscribe',
  'needs',
  'mute',
  'ack',
  'behind',
  'hurry',
  'lost',
  'gap',
  'idle',
  'waiting',
  'trim',
  'links',
  'flush',
  'doubt',
  'parting',
  'returning',
  'welcome',
] as const;
const ROUTING_OPS = [
  'interest',
  'disinterest',
  'serves',
  'offer',
  'withdraw',
  'stalled',
  'probe',
  'sweep',
  'data',
  'join',
  'bound',
  'live',
  'direct',
  'credit',
  'want',
  'recall',
  'recalled',
  'poll',
  'lag',
  'drain',
  'cut',
  'end',
  'close',
  'away',
  'silent',
  'progress',
  'failed',
  'forget',
  'weight',
] as const;

type Handler<Name extends OpName> = (from: Neighbour, op: Op<Name>) => void;

/** The part of a table that gives each of `names` to one handler. */
function each<const Names extends readonly OpName[]>(
  names: Names,
  handle: Handler<Names[number]>,
): Record<Names[number], Handler<Names[number]>> {
  return Object.fromEntries(names.map((name) => [name, handle])) as Record<Names[number], typeof handle>;
}

/** The router at the other end of one link. It hands what the wire brings to the floors below, and has the link's handle. */
export class Neighbour implements ListingLink {
  /** What is done with each message from the peer. A run goes a shorter way. */
  private static readonly HANDLERS: { readonly [Name in Exclude<OpName, 'run'>]: Handler<Name> } = {
    done: ({ link }, op) => link.tickets.onDone(op),
    almost: (from, op) => from.onAlmost(op),
    wants: (from, op) => from.onWants(op.flags),
    closing: ({ shutdown }) => shutdown.onPeerClosing(),
    leaving: (from, op) => from.onLeaving(op.others),
    status: (from, op) => from.onStatus(op),
    ...each(['moved', 'staying'], (from, op) => from.onAnswer(op)),
    ...each(['renew', 'token'], (from, op) => from.onCredentials?.(op)),
    ...each(['list', 'listed'], (from, op) => from.context.listings.receive(op, from)),
    ...each(['tap', 'untap', 'copy', 'copied'], ({ context, tapLink }, op) =>
      context.taps.receive(op, tapLink),
    ),
    ...each(['question', 'answer'], (from, op) => from.context.questions.receive(op, from)),
    ...each(['watch', 'held', 'sync', 'resend'], ({ held }, op) => held!.receive(op)),
    ...each(BUS_OPS, ({ context, bus }, op) => context.bus.receive(op, bus)),
    ...each(ROUTING_OPS, ({ routing }, op) => routing.receive(op)),
  };

  readonly peer: PeerInfo;
  /** Resolves when namespaces have been exchanged. */
  readonly ready: Promise<void>;
  readonly link: PeerLink;
  readonly policy: IdPolicy;
  readonly ingress: Ingress;
  readonly bus: BusLink;
  private readonly history: LinkHistory;
  private readonly wire: Wire;
  private readonly held: StateLink | undefined;
  private readonly tapLink: TapLink;
  private readonly routes: RouteTable;
  private readonly routing: LinkRouting;
  private readonly shutdown: Shutdown;
  /** For a peer with no bus: done when every router has heard of it. */
  private readonly known = new Progress();
  private onLeaving: (others: boolean) => void = () => this.answerLeaving({ op: 'staying', returns: false });
  private onAbsent: (() => void) | undefined;
  private opsHeard = 0;
  private growth = 0;
  private onCredentials: ((op: Op<'renew' | 'token'>) => void) | undefined;
  private messagesReceived = 0;
  private stage: 'starting' | 'greeted' | 'ready' = 'starting';
  private settleReady!: (error?: ChanmeshError) => void;

  constructor(
    private readonly context: NeighbourContext,
    { wire, greeting, options, limits, timeouts, info, listens = false, reconnection, grace }: NeighbourSetup,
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
      version: Math.max(1, Math.min(Math.floor(greeting.mesh ?? 1), context.version())),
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
      signsOfLife: () => this.opsHeard + wire.bytesReceived,
      presenceChanged: (now, before) => this.onPresence(now, before),
      mayWant: (id, calls) => context.bus.mayWant(this.bus, id, calls),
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
    this.history = { reconnection, grace };
    this.bus = context.bus.createLink(link, this.policy, ingress, number);
    this.held = terms.version > 1 ? context.state.addLink(link, this.policy, ingress) : undefined;
    const copies = new CopyQueue(context, link, wire, this.policy);
    this.tapLink = new TapLink(link, this.policy, ingress, `${tables.routerName} ${number}`, copies);
    this.shutdown = new Shutdown(context, tables.healer, wire, this.routes, {
      withdrawOffers: () => this.routing.withdrawAll(),
      closeBus: (then) => {
        context.taps.flush();
        context.bus.close(this.bus, then);
      },
      giveUpCopies: () => this.tapLink.copies.giveUp(),
      holdsMessages: () => this.routing.holdsForSearch || context.bus.holdsFor(this.bus),
      isAwaited: () => context.bus.lameDuck.awaits(this.bus),
      handedOverAt: () => context.bus.lameDuck.handedOverAt(this.bus),
      revivals: () => context.bus.revivals,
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

  /** The memory that the router holds because of the peer, near enough. */
  get heldBytes(): number {
    const { wire, ingress, routing, routes, link, bus } = this;
    const tables = routing.heldBytes + routes.size * Cost.route + link.tickets.size * Cost.ticket;
    const services = (this.held?.heldBytes ?? 0) + this.context.taps.heldBytesOf(this.tapLink);
    return wire.heldBytes + ingress.heldBytes + tables + bus.heldBytes + services;
  }

  /** The lines of calls whose notes wait here to cross the link. `heldBytes` leaves them out. */
  get lines(): HeldLine[] {
    return this.link.heldLines;
  }

  /** Whether published messages wait for it here. */
  get behind(): boolean {
    return this.bus.outbound.backlog.length > 0;
  }

  /** The bytes of its messages that wait here. */
  get waitingBytes(): number {
    return this.ingress.heldBytes + this.bus.inbound.account.size;
  }

  /** Slows the peer down once more than `allowance` bytes of its messages wait here. */
  throttle(allowance: number): void {
    this.ingress.throttle(allowance);
    this.context.bus.pressure.check(this.bus.inbound);
  }

  sendCredentials(op: Op<'renew' | 'token'>): void {
    this.link.send(0, op);
  }

  whenCredentials(handle: (op: Op<'renew' | 'token'>) => void): void {
    this.onCredentials = handle;
  }

  /** For a dialler whose listener closes: `decide` must lead to `answerLeaving`. It is called again if the other hubs go. */
  whenLeaving(decide: (others: boolean) => void): void {
    this.onLeaving = decide;
  }

  /** After a move both ends close the link at once, so that the streams of each direction move side by side. */
  answerLeaving(op: Op<'moved' | 'staying'>): void {
    this.link.send(0, op);
    if (op.op === 'staying') return;
    this.bus.enter('moved');
    this.shutdown.closeAsAsked();
  }

  announced(role: Role): Id[] {
    if (role === 'sender') return this.routing.senderIds();
    return role === 'receiver'
      ? this.routing.peerInterests().flatMap(({ id, listed }) => (listed ? id : []))
      : [];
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
      backlog: this.bus.backlog,
    };
    return {
      ...pace,
      name: this.link.terms.name,
      mount: this.policy.mountPrefix,
      routes: this.routes.size,
      ...counts,
    };
  }

  /** Calls `then` when the link is ready or over, or its peer is absent. */
  start(then: () => void): void {
    const { turns, clock } = this.context;
    const { link, settleReady: settle } = this;
    this.onAbsent = onlyOnce(then);
    this.context.joined(this, this.routing);
    this.routing.add();
    this.ready.catch(() => undefined);
    this.settleReady = (error) => {
      this.settleReady = () => undefined;
      if (!error) this.stage = 'ready';
      if (!error) this.announce('ready');
      settle(error);
      this.onAbsent!();
    };
    const cancel = clock.after(link.terms.timeouts.handshake, () => {
      if (this.stage !== 'starting' || link.interrupted) return;
      this.abort(new ChanmeshError('ERR_TIMEOUT', `${link.title} did not send its namespace in time.`));
    });
    void this.ready.then(cancel, cancel);
    this.announce('connect');
    if (link.terms.version > 1) this.context.bus.start(this.bus, this.history);
    else turns.track(this.known, () => this.context.bus.start(this.bus, this.history));
    if (this.held) this.context.state.start(this.held);
    this.context.taps.addLink(this.tapLink);
    this.routing.advertise();
    this.wire.start({
      op: (op) => this.receive(op),
      run: (op) => this.receiveRun(op),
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
      this.context.bus.refilter(this.bus);
      this.context.taps.refilter(this.tapLink);
      if (this.held) this.context.state.refilter(this.held);
    };
    return new Promise((resolve) => turns.change(() => turns.afterPresent(step, () => resolve())));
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
    return (
      4 * (this.ingress.limits.ids + this.routes.size) +
      MAX_LIST_LENGTH +
      (this.bus.status.core ? 4 * MAX_BACKLOG : 0)
    );
  }

  private announce(name: Parameters<RouterPort['announce']>[0], event: LinkEvent = {}): void {
    const link = this.link.terms.name;
    this.context.port.announce(name, { peer: this.peer, ...(link !== undefined && { link }), ...event });
  }

  private receive(op: Op): void {
    if (op.op === 'run') return this.receiveRun(op);
    const { ticket } = op;
    this.count(hasBatch(op) ? op.batch : undefined);
    // A peer that waits for one answer may be waiting for others.
    if (ticket) this.link.acks.hurry();
    this.context.turns.run(() => this.handle(op), ticket ? this.owe(ticket) : undefined);
  }

  private receiveRun(op: Op<'run'>): void {
    const { ticket } = op;
    this.count(op.batch);
    this.context.turns.run(() => this.handleRun(op), ticket ? this.owe(ticket) : undefined);
  }

  private count(batch: Batch | undefined): void {
    const { link } = this;
    this.opsHeard++;
    this.messagesReceived += batch?.count ?? 0;
    if (link.silent && link.state === 'open') link.liveness.heard();
    if ((this.growth += Cost.mostForMessage + (batch?.cost ?? 0)) < GROWTH_STEP) return;
    const { growth } = this;
    this.growth = 0;
    this.context.grew(growth);
  }

  private owe(ticket: number): Cause {
    const { link } = this;
    if (link.tickets.debt >= this.mostOwed) {
      const message = `${link.title} has too many changes under way at once. Raise limits.ids if it needs them.`;
      this.abort(new ChanmeshError('ERR_LIMIT', message));
    }
    return link.tickets.owe(ticket);
  }

  private handle(op: Exclude<Op, Op<'run'>>): void {
    try {
      if (this.admits(op)) (Neighbour.HANDLERS[op.op] as Handler<OpName>)(this, op);
    } catch (error) {
      this.refuse(error);
    }
  }

  private handleRun(op: Op<'run'>): void {
    try {
      if (this.admits(op)) this.context.bus.onRun(op, this.bus);
    } catch (error) {
      this.refuse(error);
    }
  }

  private admits(op: Op): boolean {
    const { link } = this;
    if (link.state === 'closed') return false;
    if (link.speaksAll || link.terms.version > 1 || link.understands(op)) return true;
    throw malformed(`its version has no message called ${op.op}`);
  }

  private refuse(error: unknown): void {
    this.abort(coded(error, 'ERR_PROTOCOL', `A message from ${this.link.title} could not be handled`));
  }

  /** Version 2 says this of a peer that is only late, and not absent yet. */
  private onAlmost(op: Op<'almost'>): void {
    const { tickets, terms } = this.link;
    const { clock, turns } = this.context;
    if (terms.version > 2) return tickets.onAlmost(op);
    const cancel = clock.after(terms.timeouts.stall, () => turns.run(() => tickets.onAlmost(op)), true);
    tickets.outstanding.afterCurrent(cancel);
  }

  private onStatus(op: Op<'status'>): void {
    this.context.bus.receive(op, this.bus);
    if (op.flags & Status.relay) this.context.state.onRelay(this.held!);
  }

  private onAnswer(op: Op<'moved' | 'staying'>): void {
    if (this.context.bus.onAnswer(op, this.bus)) this.shutdown.closeAsAsked();
  }

  private onWants(flags: number): void {
    const { link, bus } = this;
    const { turns } = this.context;
    const first = this.stage === 'starting';
    if (first) this.stage = 'greeted';
    this.routing.onWants(flags, first);
    if (!first) return;
    const takeOver = (): void => this.context.bus.ready(bus, () => this.settleReady());
    const ready = onlyOnce(() => link.tickets.outstanding.afterPrompt(() => turns.run(takeOver)));
    if (link.terms.version > 1)
      return link.tickets.debts.afterPrompt(() => bus.when(() => bus.connected, ready));
    // Its own link is ready when this message is answered, and by then every router must publish on streams.
    const resume = turns.pause();
    this.known.afterPrompt(() => resume(ready));
  }

  private onPresence(now: Presence, before: Presence): void {
    if (now === 'present' || before === 'present') this.routing.reportSilence(now !== 'present');
    if (now !== 'cut') this.context.bus.onPresence(this.bus);
    this.context.taps.onPresence(this.tapLink);
    if (now === 'absent' || before === 'absent') this.context.turns.change(() => this.routing.reconsider());
    if (now === 'absent') this.onAbsent?.();
  }

  private onInterrupted(error: ChanmeshError): void {
    const { link } = this;
    if (link.state !== 'open') return;
    link.become('interrupted');
    this.routing.reportAway(true);
    this.context.bus.onPresence(this.bus);
    this.announce('connError', { error });
    this.shutdown.onInterrupted();
  }

  private onResumed(): void {
    if (this.link.state === 'closed') return;
    this.link.become('open');
    this.routing.reportAway(false);
    // What the peer has said meanwhile comes before its answer to this, so `settled` waits until this router has caught up.
    this.context.turns.change(() => this.link.tell(0, { op: 'probe', label: 0 }, 'optional'));
    this.link.wakeSenders();
    this.announce('connect', { resumed: true });
  }

  private forget(error: ChanmeshError | undefined): void {
    const { link } = this;
    link.tickets.weigh();
    this.routing.remove();
    this.context.taps.removeLink(this.tapLink);
    if (this.held)
      this.context.state.remove(
        this.held,
        this.history.reconnection !== undefined && error?.code === 'ERR_RESUME_REFUSED',
      );
    this.context.bus.remove(this.bus, error !== undefined);
    this.context.left(this);
    link.tickets.abandon(!error);
    link.wakeSenders();
    this.settleReady(
      error ?? new ChanmeshError('ERR_CLOSED', `${link.title} closed the link before it was ready.`),
    );
    this.announce('disconnect', error && { error });
  }
}
