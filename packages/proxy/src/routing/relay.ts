import type { Overlap } from '../bridging/overlap.js';
import { FloodGuard } from '../flow/flood-guard.js';
import type { Op, RouteOp } from '../mesh/ops.js';
import { type DownHop, type Hop, type RouteEnd, UpHop } from './hop.js';
import type { Offer } from './offer.js';

/** A route that only passes through this router. Its messages are forwarded as they are, and nothing is kept. */
export class Relay implements RouteEnd {
  readonly undelivered = false;
  private readonly down: DownHop;
  private readonly up: UpHop;
  /** For each flow that has carried something: messages or notes, downward or upward. */
  private guards: (FloodGuard | undefined)[] | undefined;
  private overlap: Overlap | undefined;

  constructor(offer: Offer, down: DownHop, join: Op<'join'>) {
    this.down = down;
    this.up = new UpHop(offer, this, join);
    down.end = this;
    this.trackOverlap(false);
  }

  /** With `underWay`, the route may have been bound long ago. */
  trackOverlap(underWay: boolean): void {
    const offer = this.up.upstream;
    this.overlap = offer.overlap = offer.stream.mesh.overlaps?.openRoute(undefined, offer);
    if (underWay) this.overlap?.bound(0);
  }

  receive(op: RouteOp, from: Hop): void {
    const downward = from === this.up;
    const to = downward ? this.down : this.up;
    if (op.op === 'close') {
      to.close(op.reason);
      return this.overlap?.closeRoute();
    }
    if (op.op === 'bound' && downward) this.overlap?.bound(op.seq);
    if (op.op === 'direct') {
      const guard = ((this.guards ??= [])[flowIndex(downward, op.note)] ??= new FloodGuard());
      guard.pass(op.seq, op.batch, from.neighbour);
      if (downward && !op.note) this.overlap?.reach(op.seq + op.batch.count);
    } else if (op.op === 'credit') {
      this.guards?.[flowIndex(!downward, op.note)]?.acknowledge(op.consumed);
    }
    to.tell(op);
  }
}

function flowIndex(downward: boolean, note: boolean): number {
  return (downward ? 0 : 2) + (note ? 1 : 0);
}
