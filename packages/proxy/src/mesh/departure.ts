import { ChanmeshError } from '@chanmesh/router/base';
import { DownHop } from '../routing/hop.js';
import type { Neighbour } from './neighbour.js';
import { Wants } from './ops.js';

/**
 * The end of a link. In good order, each end withdraws its offers, lets routes move, asks the senders of the rest to
 * finish, and closes when no route is left. After a failure, the routes that have not moved are broken instead.
 */
export class Departure {
  /** Never rejects. */
  readonly closed: Promise<ChanmeshError | undefined>;
  begun = false;
  withdrawn = false;
  over = false;
  private readonly neighbour: Neighbour;
  private resolveClosed!: (error: ChanmeshError | undefined) => void;
  private announced = false;
  private peerAnnounced = false;
  private ending = false;
  private leftBehind = false;
  private cancelDeadline: (() => void) | undefined;

  constructor(neighbour: Neighbour) {
    this.neighbour = neighbour;
    this.closed = new Promise((resolve) => (this.resolveClosed = resolve));
  }

  async close(): Promise<void> {
    if (this.over) return;
    this.begin();
    const error = await this.closed;
    if (this.leftBehind)
      throw error ?? new ChanmeshError('ERR_LINK_LOST', `${this.neighbour.title} left early.`);
  }

  onPeerClosing(): void {
    this.peerAnnounced = true;
    this.begin();
    this.checkDrained();
  }

  /** From now on the link has `timeouts.drain` to deliver what it holds. */
  startDeadline(): void {
    if (this.over || this.cancelDeadline) return;
    const { mesh, timeouts, title } = this.neighbour;
    this.cancelDeadline = mesh.clock.after(timeouts.drain, () => {
      const message = `The link to ${title} did not drain within timeouts.drain (${timeouts.drain} ms).`;
      this.neighbour.abort(new ChanmeshError('ERR_TIMEOUT', message));
    });
    if (this.neighbour.interrupted) this.onInterrupted();
  }

  /** A closing link waits for a new connection only if it has something to deliver. */
  onInterrupted(): void {
    if (!this.cancelDeadline || this.holdsMessages()) return;
    this.neighbour.wire.fail(
      new ChanmeshError('ERR_CLOSED', 'The link was closed while it had no connection.'),
    );
    this.finish(undefined);
  }

  checkDrained(): void {
    const { hops, wire, mesh } = this.neighbour;
    if (!this.announced || !this.peerAnnounced || hops.size > 0 || this.ending || this.over) return;
    this.ending = true;
    // Answers that this turn has yet to send go first.
    mesh.agenda.soon({ flush: () => mesh.clock.defer(() => wire.end()) });
  }

  finish(error: ChanmeshError | undefined): void {
    if (this.over) return;
    const { neighbour } = this;
    const { mesh, peer, hops } = neighbour;
    this.over = true;
    this.leftBehind = this.holdsMessages();
    this.cancelDeadline?.();
    const forget = (): void => {
      mesh.detach(neighbour);
      neighbour.interests.clear();
      for (const branch of neighbour.branches.values()) branch.offering.offers.delete(neighbour);
      neighbour.branches.clear();
      for (const offer of [...neighbour.offers.values()]) offer.onWithdrawn(false);
      neighbour.tickets.abandon();
      neighbour.stop(error);
      mesh.port.announce('disconnect', error ? { peer, error } : { peer });
      this.resolveClosed(error);
    };
    mesh.change(() => this.afterRoutesMoved(forget, () => hops.forEach((hop) => hop.break())));
  }

  private begin(): void {
    if (this.begun || this.over) return;
    const { mesh, tickets, hops, branches } = this.neighbour;
    this.begun = true;
    const afterAnswers = (step: () => void): void => {
      const resume = mesh.turns.pause();
      tickets.outstanding.afterCurrent(() => resume(() => this.over || step()));
    };
    const withdraw = (): void => {
      this.withdrawn = true;
      for (const branch of branches.values()) branch.offering.withdrawFrom(this.neighbour, false);
    };
    const announce = (): void => {
      this.announced = true;
      this.neighbour.send(0, { op: 'closing' });
      this.checkDrained();
    };
    const cutTheRest = (): void => {
      for (const hop of [...hops.values()]) if (hop instanceof DownHop) hop.receive({ op: 'cut', route: 0 });
      // An offer that the end of the link left unanswered would make its sender report a loss.
      afterAnswers(announce);
    };
    mesh.change(() => {
      this.startDeadline();
      // Searches that are under way finish first, so that what was just published still finds its receivers.
      afterAnswers(() => this.afterRoutesMoved(withdraw, cutTheRest));
    });
  }

  private afterRoutesMoved(step: () => void, then: () => void): void {
    const { mesh, hops, interests } = this.neighbour;
    mesh.healer.repair(step, () => {
      const onlyWay =
        interests.has(Wants.soleLink) || [...mesh.neighbours].every((other) => other === this.neighbour);
      if (hops.size === 0 || onlyWay) then();
      else mesh.healer.sweep(then);
    });
  }

  private holdsMessages(): boolean {
    const { hops, branches } = this.neighbour;
    for (const hop of hops.values()) if (hop.end.undelivered) return true;
    for (const branch of branches.values()) if (branch.offering.upstream.holdsForSearch) return true;
    return false;
  }
}
