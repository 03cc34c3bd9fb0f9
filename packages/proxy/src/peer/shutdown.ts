import { ChanmeshError } from '@chanmesh/router/base';
import type { PeerLink } from '../changes/peer-link.js';
import type { Runtime } from '../changes/runtime.js';
import { DownHop } from '../routing/branch.js';
import type { Healer } from '../routing/healer.js';
import type { RouteTable } from '../routing/hop.js';
import type { Wire } from '../wire/wire.js';
import { type ShutdownEvent, type ShutdownState, stateAfter } from './shutdown-state.js';

/** What runs over a link, other than its routes. */
interface LinkUsers {
  withdrawOffers(): void;
  /** Calls `then` once the bus has nothing more for the peer. */
  closeBus(then: () => void): void;
  holdsMessages(): boolean;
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
  private cancelDeadline: (() => void) | undefined;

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

  async close(): Promise<void> {
    if (this.current === 'closed') return;
    this.begin();
    const error = await this.closed;
    if (this.leftBehind) throw error ?? new ChanmeshError('ERR_LINK_LOST', `${this.link.title} left early.`);
  }

  abort(error: ChanmeshError): void {
    if (this.current !== 'closed') this.wire.fail(error);
    this.finish(error);
  }

  onPeerClosing(): void {
    this.begin();
    this.on('peerAnnounced');
    this.checkDrained();
  }

  /** From now on the link has `timeouts.drain` to deliver what it holds. */
  startDeadline(): void {
    if (this.current === 'closed' || this.cancelDeadline) return;
    // A page that is being unloaded gets no further than this.
    this.wire.sayGoodbye?.();
    const { link } = this;
    const { drain } = link.terms.timeouts;
    this.cancelDeadline = this.runtime.clock.after(drain, () => {
      const message = `The link to ${link.title} did not drain within timeouts.drain (${drain} ms).`;
      this.abort(new ChanmeshError('ERR_TIMEOUT', message));
    });
    if (link.interrupted) this.onInterrupted();
  }

  /** A closing link waits for a new connection only if it has something to deliver. */
  onInterrupted(): void {
    if (!this.cancelDeadline || this.holdsMessages()) return;
    this.wire.fail(new ChanmeshError('ERR_CLOSED', 'The link was closed while it had no connection.'));
    this.finish(undefined);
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
    const forget = (): void => {
      this.users.forget(error);
      this.resolveClosed(error);
    };
    this.runtime.turns.change(() => this.afterRoutesMoved(forget, () => this.routes.breakAll()));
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
    const afterAnswers = (step: () => void): void => {
      const resume = turns.pause();
      link.tickets.afterIssued(() => resume(() => this.current === 'closed' || step()));
    };
    let halves = 2;
    const announce = (): void => {
      if (--halves > 0) return;
      this.on('announce');
      link.send(0, { op: 'closing' });
      this.checkDrained();
    };
    const cutTheRest = (): void => {
      for (const hop of routes.all()) if (hop instanceof DownHop) hop.receive({ op: 'cut', route: 0 });
      // An offer that the end of the link left unanswered would make its sender report a loss.
      afterAnswers(announce);
    };
    turns.change(() => {
      this.startDeadline();
      const resume = turns.pause();
      this.users.closeBus(() => resume(() => this.current === 'closed' || announce()));
      // Searches that are under way finish first, so that what was just published still finds its receivers.
      afterAnswers(() => this.afterRoutesMoved(() => this.users.withdrawOffers(), cutTheRest));
    });
  }

  private afterRoutesMoved(step: () => void, then: () => void): void {
    const { healer } = this;
    healer.repair(step, () =>
      this.routes.size === 0 || healer.isOnlyWay(this.link) ? then() : healer.sweep(then),
    );
  }

  private holdsMessages(): boolean {
    return this.routes.all().some(({ end }) => end.undelivered) || this.users.holdsMessages();
  }
}
