import { ChanmeshError } from '@chanmesh/router/base';
import type { MeshBus } from '../bus/bus.js';
import type { Standby } from '../bus/restarts/standby.js';
import type { BusLink } from '../bus/bus-link.js';
import type { PeerLink } from '../changes/peer-link.js';
import type { Turns } from '../changes/turns.js';
import { Wants } from '../wire/ops.js';
import type { Parting } from './parting.js';

/** One of the two links of a handover. */
export interface HandoverEnd {
  readonly link: PeerLink;
  readonly bus: BusLink | undefined;
  readonly parting: Parting;
  /** Tells the standby that this link carries from now on, and resolves `ready`. */
  takeOver(): void;
}

export interface HandoverContext {
  readonly turns: Turns;
  readonly bus: Pick<MeshBus, 'countMove' | 'flush' | 'reportGap'>;
  /** Tells the neighbours whether this router is moving. */
  advertise(): void;
}

/**
 * - `seeking`: there is no new link, or it is not ready.
 * - `switching`: what is published is kept, until all that went by the old link has reached every relay.
 * - `switched`: the new link carries, and the old one is closing.
 */
type Stage = 'seeking' | 'switching' | 'switched' | 'over';

/**
 * A leaf's move from a hub that is closing to another. It stays a leaf to both, and passes nothing between them.
 * What the new link brings waits until the old one has brought its last, and copies are then dropped.
 */
export class Handover {
  private stage: Stage = 'seeking';
  private to: HandoverEnd | undefined;

  /** Calls `prepared` once nothing that came before it began can come again by a new link. */
  constructor(
    private readonly context: HandoverContext,
    private readonly from: HandoverEnd,
    private readonly standby: Standby,
    prepared: () => void,
  ) {
    context.bus.countMove(1);
    // A bridge must stop before the next hub sends anything, which could come round to it with no sign that it is a copy.
    if (from.link.wants(Wants.bridged)) this.setMoving(true);
    context.bus.flush(prepared);
  }

  get underWay(): boolean {
    return this.stage !== 'over';
  }

  /** The new link is about to start. */
  begin(to: HandoverEnd): void {
    this.to = to;
    this.mark(true);
    to.bus?.adjacency.setGated(true);
  }

  /** Returns whether the link is the new one, which then takes over when its turn has come. */
  onReady(end: HandoverEnd): boolean {
    const { from, context } = this;
    if (end !== this.to || this.stage !== 'seeking') return false;
    this.stage = 'switching';
    this.standby.handOver(from.link, end.bus?.adjacency);
    from.bus!.afterSent(() =>
      context.bus.flush(() => {
        if (this.stage !== 'switching') return;
        this.stage = 'switched';
        end.takeOver();
        from.parting.reply({ op: 'moved', router: end.link.terms.peer.router });
      }),
    );
    return true;
  }

  /** A link is over. */
  onEnded(end: HandoverEnd, failed: boolean): void {
    const { from, to, stage, context } = this;
    if (stage === 'over' || (end !== from && end !== to)) return;
    this.mark(false);
    if (end === to && stage === 'seeking') return void (this.to = undefined);
    this.stage = 'over';
    this.setMoving(false);
    // The old link's peer must not be left waiting, and nothing can come twice by one link.
    if (end === to && stage === 'switching') from.parting.reply({ op: 'staying', returns: false });
    if (end === to && stage === 'switching') context.bus.reportGap(from.link);
    if (!to || end === to) return context.bus.countMove(-1);
    if (stage === 'seeking') this.standby.linking(to.bus?.adjacency);
    if (stage === 'switching') to.takeOver();
    if (stage === 'switching' && !failed) context.bus.reportGap(from.link);
    to.bus?.holdIncoming(false);
    context.bus.flush(() => context.bus.countMove(-1));
  }

  /** No other hub will have it. */
  cancel(): void {
    if (this.stage !== 'seeking' || this.to) return;
    this.stage = 'over';
    this.setMoving(false);
    this.context.bus.countMove(-1);
  }

  /** The router is getting a further link, and so will be a leaf no longer. It can keep only one of the two. */
  interrupt(): void {
    const error = new ChanmeshError(
      'ERR_CLOSED',
      'The router made another link while it was moving to a new hub.',
    );
    if (this.stage === 'over' || !this.to) return;
    (this.stage === 'seeking' ? this.to : this.from).link.abort(error);
  }

  /** Meanwhile no hub's bridge gives it broadcasts. */
  private setMoving(on: boolean): void {
    const { from, context } = this;
    if (on === from.link.moving) return;
    from.link.setMoving(on);
    context.turns.change(() => {
      context.advertise();
      if (!on) context.bus.reportGap(from.link);
    });
  }

  private mark(on: boolean): void {
    for (const end of [this.from, this.to]) end?.link.setHandingOver(on);
    if (on) this.context.advertise();
    else this.context.turns.change(() => this.context.advertise());
  }
}
