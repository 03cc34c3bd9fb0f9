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

  constructor(offer: Offer, down: DownHop, join: Op<'join'>) {
    this.down = down;
    this.up = new UpHop(offer, this, join);
    down.end = this;
  }

  receive(op: RouteOp, from: Hop): void {
    const downward = from === this.up;
    const to = downward ? this.down : this.up;
    if (op.op === 'close') return to.close(op.reason);
    if (op.op === 'direct') {
      const guard = ((this.guards ??= [])[flowIndex(downward, op.note)] ??= new FloodGuard());
      guard.pass(op.seq, op.batch, from.neighbour);
    } else if (op.op === 'credit') {
      this.guards?.[flowIndex(!downward, op.note)]?.acknowledge(op.consumed);
    }
    to.tell(op);
  }
}

function flowIndex(downward: boolean, note: boolean): number {
  return (downward ? 0 : 2) + (note ? 1 : 0);
}
