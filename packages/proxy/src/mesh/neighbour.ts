import { coded, type Limits, malformed, type Timeouts } from '@chanmesh/link/extension';
import type { Kind, PeerInfo } from '@chanmesh/router';
import { ChanmeshError, printable } from '@chanmesh/router/base';
import { Widening } from '../flow/widening.js';
import { DEFAULT_WINDOW } from '../flow/windows.js';
import { Adverts } from '../routing/adverts.js';
import { Crossing } from '../routing/crossing.js';
import { DownHop, type Hop } from '../routing/hop.js';
import { Interests } from '../routing/interests.js';
import type { Offer } from '../routing/offer.js';
import type { Branch } from '../routing/offering.js';
import { Departure } from './departure.js';
import type { Greeting } from './greeting.js';
import { Intake } from './intake.js';
import type { Mesh } from './mesh.js';
import { type Op, Reason } from './ops.js';
import type { PeerOptions } from './options.js';
import { Tickets } from './tickets.js';
import type { Wire } from './wire.js';

export interface NeighbourSetup {
  readonly wire: Wire;
  readonly greeting: Greeting;
  readonly options: PeerOptions<Kind>;
  readonly limits: Limits;
  readonly timeouts: Timeouts;
  readonly info: Omit<PeerInfo, 'router' | 'name'>;
}

/** The router at the other end of one link: what has been said to it and by it, and where its messages go. */
export class Neighbour {
  readonly mesh: Mesh;
  readonly wire: Wire;
  readonly number: number;
  readonly peer: PeerInfo;
  /** Names the peer in messages. */
  readonly title: string;
  readonly limits: Limits;
  readonly timeouts: Timeouts;
  readonly relay: boolean;
  readonly shareLogs: boolean;
  readonly window: number;
  readonly overflow: NonNullable<PeerOptions['overflow']>;
  readonly crossing: Crossing;
  readonly intake: Intake;
  readonly adverts = new Adverts(this);
  readonly interests = new Interests(this);
  readonly tickets = new Tickets(this);
  readonly departure = new Departure(this);
  readonly widening: Widening;
  /** Offers from the peer, offers to it, and routes over the link, by the numbers that it uses for them. */
  readonly offers = new Map<number, Offer>();
  readonly branches = new Map<number, Branch>();
  readonly hops = new Map<number, Hop>();
  /** Resolves when namespaces have been exchanged. */
  readonly ready: Promise<void>;
  /** How many of the routes the peer has joined. */
  joins = 0;
  messagesSent = 0;
  messagesReceived = 0;
  interrupted = false;
  /** Interrupted for so long that streams should take another way if there is one. */
  stalled = false;
  private readonly awaitingDrain = new Set<{ wake(): void }>();
  private lastNumber = 0;
  private greeted = false;
  private settleReady!: (error?: ChanmeshError) => void;
  private cancelTimer: (() => void) | undefined;

  constructor(mesh: Mesh, { wire, greeting, options, limits, timeouts, info }: NeighbourSetup) {
    const { router, name } = greeting;
    this.mesh = mesh;
    this.wire = wire;
    this.number = ++mesh.linksMade;
    this.peer = Object.freeze(name === undefined ? { router, ...info } : { router, name, ...info });
    this.title = name === undefined ? `router ${info.address ?? router}` : `router "${printable(name)}"`;
    this.limits = limits;
    this.timeouts = timeouts;
    this.relay = options.relay ?? true;
    this.shareLogs = options.shareLogs ?? false;
    this.window = options.window ?? DEFAULT_WINDOW;
    this.overflow = options.overflow ?? 'wait';
    this.crossing = new Crossing(mesh.port, this.title, options);
    this.intake = new Intake(this, options);
    this.widening = new Widening(mesh.clock);
    this.ready = new Promise((resolve, reject) => {
      this.settleReady = (error) => (error ? reject(error) : resolve());
    });
  }

  get closed(): Promise<ChanmeshError | undefined> {
    return this.departure.closed;
  }

  get over(): boolean {
    return this.departure.over;
  }

  get state(): 'open' | 'interrupted' | 'closing' | 'closed' {
    if (this.over) return 'closed';
    if (this.departure.begun) return 'closing';
    return this.interrupted ? 'interrupted' : 'open';
  }

  get takesOffers(): boolean {
    return !this.over && !this.departure.withdrawn;
  }

  /** Calls `then` when the link is ready or over. */
  start(then: () => void): void {
    const { port, turns, clock } = this.mesh;
    const settle = this.settleReady;
    this.ready.catch(() => undefined);
    this.settleReady = (error) => {
      this.settleReady = () => undefined;
      if (!error) port.announce('ready', { peer: this.peer });
      settle(error);
      then();
    };
    const cancel = clock.after(this.timeouts.handshake, () => {
      if (this.greeted || this.interrupted) return;
      this.abort(new ChanmeshError('ERR_TIMEOUT', `${this.title} did not send its namespace in time.`));
    });
    void this.ready.then(cancel, cancel);
    port.announce('connect', { peer: this.peer });
    this.adverts.refresh();
    this.wire.start({
      op: (op) => this.receive(op),
      interrupted: (error) => turns.run(() => this.onInterrupted(error)),
      resumed: () => turns.run(() => this.onResumed()),
      drained: () => this.wakeSenders(),
      closed: (error) => this.departure.finish(error),
    });
  }

  close(): Promise<void> {
    return this.departure.close();
  }

  abort(error: ChanmeshError): void {
    if (!this.over) this.wire.fail(error);
    this.departure.finish(error);
  }

  /** The link is over. */
  stop(error: ChanmeshError | undefined): void {
    this.cancelTimer?.();
    this.wakeSenders();
    this.settleReady(
      error ?? new ChanmeshError('ERR_CLOSED', `${this.title} closed the link before it was ready.`),
    );
  }

  nextNumber(): number {
    return ++this.lastNumber;
  }

  send(lane: number, op: Op): void {
    if (this.over) return;
    if (op.op !== 'data' && op.op !== 'direct') this.mesh.totals.controlSent++;
    else this.messagesSent += op.batch.count;
    this.wire.send(lane, op);
    this.mesh.agenda.sentOn(this.wire);
  }

  /**
   * Sends as part of the current cause, which then waits for the peer's answer. A cause does not wait through
   * an interruption for a message that is not `essential`, nor is it incomplete if the answer never comes.
   */
  tell(lane: number, op: Op, essential = true): void {
    const { cause } = this.mesh.turns;
    if (this.over) return cause?.hold().release(essential);
    op.ticket = cause && (essential || !this.interrupted) ? this.tickets.issue(cause, essential) : 0;
    this.send(lane, op);
  }

  /** Whether senders should hold off. If so, `sender` is woken when they need not. */
  congests(sender: { wake(): void }): boolean {
    if (!this.wire.congested || this.overflow !== 'wait' || this.over) return false;
    this.awaitingDrain.add(sender);
    return true;
  }

  hopRemoved(): void {
    if (this.hops.size === 0) this.departure.checkDrained();
  }

  private receive(op: Op): void {
    const step = (): void => {
      try {
        if (!this.over) this.handle(op);
      } catch (error) {
        this.abort(coded(error, 'ERR_PROTOCOL', `A message from ${this.title} could not be handled`));
      }
    };
    this.mesh.turns.run(step, op.ticket ? this.tickets.owe(op.ticket) : undefined);
  }

  private handle(op: Op): void {
    if (op.op === 'data' || op.op === 'direct') this.messagesReceived += op.batch.count;
    switch (op.op) {
      case 'data': {
        const offer = this.offers.get(op.label);
        if (offer) this.intake.inspect(op.batch, offer.id);
        return offer?.onData(op.seq, op.batch);
      }
      case 'done':
        return this.tickets.onDone(op);
      case 'wants':
        return this.onWants(op.flags);
      case 'interest':
        return this.interests.add(op.id);
      case 'disinterest':
        return this.interests.delete(op.id);
      case 'offer':
        return this.mesh.streams.onOffer(op, this);
      case 'withdraw':
        return this.offers.get(op.label)?.onWithdrawn(op.ended);
      case 'stalled':
        return this.offers.get(op.label)?.onStalled(op.on);
      case 'probe':
        return this.branches.get(op.label)?.offering.upstream.probe();
      case 'sweep':
        return this.mesh.healer.onSweep(op.serial, this);
      case 'closing':
        return this.departure.onPeerClosing();
      case 'join':
        return this.onJoin(op);
      default: {
        // A route that is unknown was closed by this end while the message was on its way.
        const hop = this.hops.get(op.route);
        if (hop && op.op === 'direct') this.intake.inspect(op.batch, hop.upstream.id);
        return hop?.receive(op);
      }
    }
  }

  private onWants(flags: number): void {
    const first = !this.greeted;
    this.greeted = true;
    this.interests.onWants(flags, first);
    if (first) this.tickets.outstanding.afterCurrent(() => this.over || this.settleReady());
  }

  private onJoin(op: Op<'join'>): void {
    if (op.route % 2 !== 0 || this.hops.has(op.route))
      throw malformed(`the route ${op.route} cannot be used`);
    if (op.type.length > 256) throw malformed('the name of a type is too long');
    this.intake.checkJoinCount();
    const branch = this.branches.get(op.label);
    if (branch) branch.offering.upstream.join(op, new DownHop(branch, op.route));
    else this.tell(0, { op: 'close', route: op.route + 1, reason: Reason.refused }, false);
  }

  private onInterrupted(error: ChanmeshError): void {
    if (this.over) return;
    const { mesh } = this;
    this.setInterrupted(true);
    this.cancelTimer ??= mesh.clock.after(this.timeouts.stall, () => this.setStalled(true));
    mesh.port.announce('connError', { peer: this.peer, error });
    this.departure.onInterrupted();
  }

  private onResumed(): void {
    if (this.over) return;
    this.setInterrupted(false);
    if (this.stalled) this.setStalled(false);
    this.cancelTimer?.();
    this.cancelTimer = undefined;
    this.mesh.port.announce('connect', { peer: this.peer, resumed: true });
  }

  private setInterrupted(interrupted: boolean): void {
    this.interrupted = interrupted;
    for (const hop of [...this.hops.values()]) if (hop instanceof DownHop) hop.reportAway(interrupted);
  }

  private setStalled(stalled: boolean): void {
    this.stalled = stalled;
    this.mesh.change(() => {
      for (const offer of [...this.offers.values()]) offer.stream.reconsider();
    });
  }

  private wakeSenders(): void {
    const senders = [...this.awaitingDrain];
    this.awaitingDrain.clear();
    for (const sender of senders) sender.wake();
  }
}
