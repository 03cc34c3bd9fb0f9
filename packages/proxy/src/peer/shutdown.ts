import { ChanmeshError } from '@chanmesh/router/base';
import type { PeerLink } from '../changes/peer-link.js';
import type { Runtime } from '../changes/runtime.js';
import type { Healer } from '../routing/healer.js';
import type { RouteTable } from '../routing/hop.js';
import { Wants } from '../wire/ops.js';
import type { Wire } from '../wire/wire.js';
import { IDLE_PATIENCE, LOOK_EVERY, ShortCut } from './short-cut.js';
import { type ShutdownEvent, type ShutdownState, stateAfter } from './shutdown-state.js';

/** What runs over a link, other than its routes. */
interface LinkUsers {
  withdrawOffers(): void;
  /** Calls `then` once the bus has nothing more for the peer. */
  closeBus(then: () => void): void;
  /** The last word is about to be said, and copies for taps are not waited for. */
  giveUpCopies(): void;
  holdsMessages(): boolean;
  /** Whether a closing hub still hopes to hear from the peer, though it is silent. */
  isAwaited(): boolean;
  /** The time up to which a closing hub has waited for its clients, as far as that concerns this link. */
  handedOverAt(): number;
  /** A number that grows whenever an absent peer, here or beyond, is heard again. */
  revivals(): number;
  /** Whether it is a client's only link, for which closing waits as long as it may. */
  isLifeline(): boolean;
  /** Takes the link out of the router's tables once it is over. */
  forget(error: ChanmeshError | undefined): void;
}

/**
 * The end of a link. In good order, each end withdraws its offers, lets routes move, asks the senders of the rest to
 * finish, and closes when no route is left. After a failure, the routes that have not moved are broken instead.
 */
export class Shutdown {
  /** Never rejects. */
  readonly closed: Promise<ChanmeshError | undefined>;
  private current: ShutdownState = 'open';
  private readonly link: PeerLink;
  private resolveClosed!: (error: ChanmeshError | undefined) => void;
  private leftBehind = false;
  /** For how many milliseconds of its closing the peer has been silent without a break. */
  private silentFor = 0;
  private cancelDeadline: (() => void) | undefined;
  private cancelLook: (() => void) | undefined;
  private shortCut: ShortCut | undefined;
  private signsAtStart: number | undefined;

  constructor(
    private readonly runtime: Runtime,
    private readonly healer: Pick<Healer, 'repair' | 'sweep' | 'isOnlyWay'>,
    private readonly wire: Pick<Wire, 'sayGoodbye' | 'end' | 'fail'>,
    private readonly routes: RouteTable,
    private readonly users: LinkUsers,
  ) {
    this.link = routes.link;
    this.closed = new Promise((resolve) => (this.resolveClosed = resolve));
  }

  get state(): ShutdownState {
    return this.current;
  }

  /** With `evenIfOver`, it rejects too if the link has already ended with messages left behind. */
  async close(evenIfOver: boolean): Promise<void> {
    if (this.current === 'closed' && !evenIfOver) return;
    this.begin();
    const error = await this.closed;
    if (this.leftBehind) throw error ?? new ChanmeshError('ERR_LINK_LOST', `${this.link.title} left early.`);
  }

  abort(error: ChanmeshError): void {
    if (this.current !== 'closed') this.wire.fail(error);
    this.finish(error);
  }

  /** The peer has just asked for the link to close, or to be replaced. */
  closeAsAsked(): void {
    this.begin();
    this.signsAtStart = -1;
  }

  onPeerClosing(): void {
    this.closeAsAsked();
    this.on('peerAnnounced');
    this.checkDrained();
  }

  /** From now on the link has `timeouts.drain` to deliver what it holds. */
  startDeadline(): void {
    if (this.current === 'closed' || this.cancelDeadline) return;
    // A page that is being unloaded gets no further than this.
    this.wire.sayGoodbye?.();
    const { link } = this;
    link.acks.stopWaiting();
    this.expireAfter(link.terms.timeouts.drain);
    this.lookLater(link.terms.timeouts.stall);
    this.signsAtStart = this.users.isLifeline() ? undefined : link.liveness.signsOfLife;
    link.liveness.check();
    if (link.interrupted) this.onInterrupted();
  }

  /** A closing link waits for a new connection only if it has something to deliver. */
  onInterrupted(): void {
    if (!this.cancelDeadline || this.holdsMessages()) return;
    this.leave('had no connection');
  }

  checkDrained(): void {
    if (this.routes.size > 0 || !this.on('drained')) return;
    const { scheduler, clock } = this.runtime;
    // Answers that this turn has yet to send go first.
    scheduler.soon({ flush: () => clock.defer(() => this.wire.end()) });
  }

  finish(error: ChanmeshError | undefined): void {
    if (!this.on('over')) return;
    this.link.become('closed');
    this.leftBehind = this.holdsMessages();
    this.cancelDeadline?.();
    this.cancelLook?.();
    const forget = (): void => {
      this.users.forget(error);
      this.resolveClosed(error);
    };
    const breakAll = (): void => this.routes.breakAll();
    // Routes that can go no other way need not wait for anybody else who is gone.
    const almost = (): void => (this.healer.isOnlyWay(this.link) ? breakAll() : undefined);
    this.runtime.turns.change(() => this.afterRoutesMoved(forget, breakAll, almost));
  }

  /** Returns whether the event changed the state. */
  private on(event: ShutdownEvent): boolean {
    const next = stateAfter(this.current, event);
    this.current = next ?? this.current;
    return next !== undefined;
  }

  private begin(): void {
    if (!this.on('begin')) return;
    const { link, routes } = this;
    const { turns } = this.runtime;
    const afterAnswers = (step: () => void): void =>
      turns.waitFor(link.tickets.outstanding, ...this.next(step));
    let halves = 2;
    const announce = (): void => {
      if (--halves > 0) return;
      this.on('announce');
      this.users.giveUpCopies();
      link.send(0, { op: 'closing' });
      this.checkDrained();
    };
    const cutTheRest = (): void => {
      routes.cutAll();
      // An offer that the end of the link left unanswered would make its sender report a loss.
      afterAnswers(announce);
    };
    turns.change(() => {
      this.startDeadline();
      const resume = turns.pause();
      this.users.closeBus(() => resume(() => this.current === 'closed' || announce()));
      // Searches that are under way finish first, so that what was just published still finds its receivers.
      afterAnswers(() =>
        this.afterRoutesMoved(() => this.users.withdrawOffers(), ...this.next(cutTheRest, true)),
      );
    });
  }

  /** What to call when the work before `step` is done, and when it almost is. The step is taken once. One that `cuts` routes first gives them a while to move. */
  private next(step: () => void, cuts = false): [done: () => void, almost: () => void] {
    let taken = false;
    const take = (): void => {
      if (taken || this.current === 'closed') return;
      taken = true;
      this.shortCut = undefined;
      step();
    };
    const almost = (): void => {
      if (!cuts || this.routes.joins === 0) take();
      else if (!taken) this.shortCut = new ShortCut(this.routes, take);
    };
    return [take, almost];
  }

  /** The time that a hub's clients take to move is not counted. */
  private expireAfter(ms: number): void {
    const { clock } = this.runtime;
    const { title, terms } = this.link;
    const { drain } = terms.timeouts;
    this.cancelDeadline = clock.after(ms, () => {
      const left = this.users.handedOverAt() + drain - clock.now();
      const message = `The link to ${title} did not drain within timeouts.drain (${drain} ms).`;
      if (left > 0) this.expireAfter(left);
      else this.abort(new ChanmeshError('ERR_TIMEOUT', message));
    });
  }

  private lookLater(ms: number): void {
    const { clock, turns } = this.runtime;
    if (ms < Infinity) this.cancelLook = clock.after(ms, () => turns.change(() => this.look()));
  }

  /** A closing link waits only briefly for its peer, or for others, if they have stopped answering; and with nothing to deliver, not at all. */
  private look(): void {
    const { link, routes } = this;
    if (this.current === 'closed') return;
    this.lookLater(LOOK_EVERY);
    link.liveness.check();
    this.silentFor = link.silent ? this.silentFor + LOOK_EVERY : 0;
    if (link.silent && this.users.isAwaited()) return;
    const busy = this.holdsMessages() || routes.all().some(({ end }) => end.busy);
    // A relay that has answered since closing began is more likely starved than gone.
    const starved =
      link.liveness.signsOfLife > (this.signsAtStart ?? Infinity) &&
      !link.wants(Wants.soleLink) &&
      this.silentFor <= Math.min(link.closingPatience, IDLE_PATIENCE);
    if (link.silent) return busy ? this.checkPatience() : starved ? undefined : this.leave('gave no answer');
    this.shortCut?.look(this.users.revivals() - routes.joins, busy);
    if (busy) return;
    if (this.current === 'open' || this.current === 'draining' || this.current === 'answering') return;
    for (const hop of routes.all()) hop.end.giveUpOnSilence();
  }

  private checkPatience(): void {
    const { link } = this;
    if (this.silentFor <= link.closingPatience || this.users.isLifeline()) return;
    this.abort(new ChanmeshError('ERR_TIMEOUT', `${link.title} gave no answer while its link closed.`));
  }

  private leave(why: string): void {
    this.wire.fail(new ChanmeshError('ERR_CLOSED', `The link was closed while it ${why}.`));
    this.finish(undefined);
  }

  private afterRoutesMoved(step: () => void, then: () => void, almost: () => void): void {
    const { healer } = this;
    const sweep = (): void =>
      this.routes.size === 0 || healer.isOnlyWay(this.link) ? then() : healer.sweep(then, almost);
    healer.repair(step, sweep, almost);
  }

  private holdsMessages(): boolean {
    return this.routes.all().some(({ end }) => end.undelivered) || this.users.holdsMessages();
  }
}
