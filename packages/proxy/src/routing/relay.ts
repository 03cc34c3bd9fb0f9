import { FloodGuard } from '../credit/flood-guard.js';
import { pastCredit } from '../policy/ingress.js';
import { type Op, Reason, type RouteOp } from '../wire/ops.js';
import type { Hop, RouteEnd } from './hop.js';
import type { RouteObserver } from './observer.js';
import type { Offer, UpHop } from './offer.js';

/** A route that only passes through this router. Its messages are forwarded as they are, and nothing is kept. */
export class Relay implements RouteEnd {
  readonly undelivered = false;
  private readonly up: UpHop;
  /** For each flow that has carried something: messages or notes, downward or upward. */
  private guards: (FloodGuard | undefined)[] | undefined;
  private observer: RouteObserver | undefined;
  /** How far the sender has said that it has messages, and how far the receiver has them. */
  private readonly seen = { wanted: 0, received: 0, silentAbove: 0 };

  constructor(
    offer: Offer,
    private readonly down: Hop,
    join: Op<'join'>,
  ) {
    this.up = offer.openRoute(this, join);
    down.leadTo(this);
    this.observer = offer.observeRelay();
  }

  get busy(): boolean {
    return this.seen.wanted > this.seen.received;
  }

  giveUpOnSilence(): void {
    if (this.seen.silentAbove <= 0 || this.busy) return;
    for (const hop of [this.up, this.down]) hop.close(Reason.broken);
    this.observer?.closeRoute();
  }

  /** The route may have been bound long ago. */
  observe(): void {
    this.observer = this.up.offer.observeRelay();
    this.observer?.bound(0);
  }

  receive(op: RouteOp, from: Hop): void {
    const downward = from === this.up;
    const to = downward ? this.down : this.up;
    if (op.op === 'close') {
      to.close(op.reason);
      return this.observer?.closeRoute();
    }
    if (downward) this.noteFromAbove(op);
    if (op.op === 'direct') {
      const guard = ((this.guards ??= [])[flowIndex(downward, op.note)] ??= new FloodGuard());
      if (!guard.admits(op.seq, op.batch.cost, from.link.format.messageSize)) throw pastCredit(from.link);
      if (downward && !op.note) {
        this.observer?.reach(op.seq + op.batch.count);
        this.up.offer.countRelayed(op.batch);
      }
    } else if (op.op === 'credit') {
      if (!downward && !op.note) this.seen.received = op.received;
      this.guards?.[flowIndex(!downward, op.note)]?.acknowledge(op.consumed);
    }
    if (op.op === 'progress' && !downward) this.seen.received = op.received;
    to.tell(op);
  }

  private noteFromAbove(op: RouteOp): void {
    const { seen } = this;
    if (op.op === 'bound') this.observer?.bound((seen.received = op.seq));
    else if (op.op === 'want') seen.wanted = op.seq + 1;
    else if (op.op === 'end') seen.wanted = op.seq;
    else if (op.op === 'silent') seen.silentAbove += op.on ? 1 : -1;
  }
}

function flowIndex(downward: boolean, note: boolean): number {
  return (downward ? 0 : 2) + (note ? 1 : 0);
}
