import type { ReceiverPort } from '@chanmesh/router/extension';
import type { Delay } from '../changes/delayed-acks.js';
import type { Scheduler } from '../changes/scheduler.js';
import { CreditPool, type PoolMember } from '../credit/credit-pool.js';
import type { ReceiveWindow } from '../credit/receive-window.js';
import type { WideWindows } from '../credit/wide-windows.js';
import {
  type Credit,
  FULL_WINDOW_BYTES,
  NARROW_WINDOW,
  NARROW_WINDOW_BYTES,
  RATION_UNTIL,
} from '../credit/windows.js';
import type { UpHop } from '../routing/offer.js';
import type { Op } from '../wire/ops.js';

/**
 * - `steady`: credit is a sliding window, or comes from a pool if the receiver's own room must decide.
 * - `rationed`: it shares the receiver's pool until its link has memory again.
 * - `absorbing`: one end is leaving, so what waits here counts as consumed while the link has memory for it.
 */
type Mode = 'steady' | 'rationed' | 'absorbing';

/** The pool that all the senders of a receiver share, where they must. */
const sharedPools = new WeakMap<ReceiverPort, CreditPool>();

/** Decides how much credit one remote sender gets, and when it is told. */
export class FlowControl implements PoolMember {
  private mode: Mode;
  private pool: CreditPool | undefined;
  /** Absent until the binding is confirmed, and once no more credit is given. */
  private hop: UpHop | undefined;
  private widenedBy: WideWindows | undefined;
  private freedAtReport = 0;
  /** The sender has said that it is waiting. */
  private wanted = false;
  private scheduled = false;
  private urgent = false;

  /** `size` is the most messages in flight, and `delay` that of credit which the sender has not asked for. */
  constructor(
    private readonly scheduler: Scheduler,
    private readonly window: ReceiveWindow,
    private readonly queue: { readonly length: number; readonly freed: number },
    private readonly receiver: ReceiverPort,
    readonly size: number,
    private readonly broadcast: boolean,
    private readonly delay: Delay,
  ) {
    this.mode = !receiver.capped && sharedPools.get(receiver)?.inUse ? 'rationed' : 'steady';
    this.choosePool();
    if (!this.pool) window.grant(this.span);
  }

  get canBeRationed(): boolean {
    return this.hop !== undefined && this.mode === 'steady' && !this.receiver.capped;
  }

  get reserved(): number {
    return this.window.unused + this.queue.length;
  }

  get adjustable(): boolean {
    return this.hop !== undefined && !this.window.recalling;
  }

  /** The binding is confirmed on `hop`; `start` is given the first time. */
  open(hop: UpHop, start?: number): void {
    this.narrow();
    this.hop = hop;
    if (start === undefined) {
      this.confirm();
      if (this.window.recalling) hop.send({ op: 'recall' });
    } else {
      this.window.startAt(start);
    }
    this.pool?.changed();
  }

  /** No more credit is given. */
  close(): void {
    this.hop = undefined;
    this.narrow();
    this.leavePool();
    this.scheduler.forget(this);
  }

  /** What the sender still has should land in this router, whether or not it is read. */
  absorb(): void {
    if (this.mode === 'absorbing') return;
    this.become('absorbing');
    this.reportSoon();
  }

  /** Gives up its window for a share of the receiver's room. */
  ration(): void {
    if (!this.canBeRationed) return;
    this.become('rationed');
    this.recall();
  }

  grant(count: number): void {
    this.window.grant(count);
    if (this.hop) this.reportSoon();
  }

  recall(): void {
    const { window } = this;
    if (!this.adjustable || window.unused === 0) return;
    if (window.creditUntold) this.report();
    window.recall();
    this.hop!.send({ op: 'recall' });
  }

  onRecalled(limit: number): void {
    if (!this.window.recalling) return;
    this.window.recalled(limit);
    // One that left its pool meanwhile has a window, which the recall held back.
    if (!this.pool) return this.reportSoon();
    this.pool.changed();
    this.progressed();
  }

  onWant({ seq, leaving }: Op<'want'>): void {
    this.wanted = true;
    if (leaving) this.absorb();
    if (seq >= this.window.limit) this.pool?.ask(this);
    this.progressed();
  }

  /** Messages have arrived, or left the queue. */
  progressed(): void {
    if (this.scheduled || !this.hop) return;
    this.scheduled = true;
    this.scheduler.soon(this);
  }

  /** One read can bring a whole window, and the sender should not stand still until all of that is delivered. */
  keepSenderGoing(): void {
    const { hop } = this;
    if (!hop || this.pool || this.window.progressTo(this.consumed) < Math.max(this.span / 4, NARROW_WINDOW))
      return;
    this.report();
    hop.link.flush();
  }

  flush(): void {
    if (this.mode === 'rationed' && this.fullness <= RATION_UNTIL) {
      this.become('steady');
      this.urgent = true;
    }
    this.pool?.flush();
    const { urgent, queue, window } = this;
    this.scheduled = this.urgent = false;
    if (!this.hop) return;
    const progress = window.progressTo(this.consumed);
    const caughtUp = this.wanted && queue.length === 0;
    const large = progress >= this.span / 4 || queue.freed - this.freedAtReport >= this.byteSpan / 4;
    if (urgent || (progress > 0 && (large || caughtUp || this.mode === 'absorbing'))) return this.report();
    // Credit that went out while the sender was asking for it has answered the question.
    if (caughtUp && !this.widenedBy && this.widen()) return this.report();
    if (window.arrivalsUntold || progress > 0) this.hop.link.acks.add(this, this.delay);
  }

  /** Says what has arrived. Room is announced only in large steps, so that a slow receiver counts as stalled. */
  acknowledge(): void {
    const { window, queue } = this;
    if (queue.length > 0) {
      if (window.arrivalsUntold) this.hop?.send(creditOp(window.acknowledge(this.byteSpan)));
    } else if (window.arrivalsUntold || window.progressTo(this.consumed) !== 0) {
      this.report();
    }
  }

  /** Reports as part of the current cause. */
  confirm(): void {
    this.hop?.tell(this.takeCredit());
  }

  narrow(): void {
    if (!this.widenedBy) return;
    this.widenedBy.release(this);
    this.widenedBy = undefined;
    this.reportSoon();
  }

  private report(): void {
    if (!this.hop) return;
    this.hop.send(this.takeCredit());
    this.scheduler.confirmLater(this);
  }

  private takeCredit(): Op<'credit'> {
    if (this.widenedBy || (this.wanted && this.queue.length === 0)) this.widen();
    this.wanted = this.urgent = false;
    this.freedAtReport = this.queue.freed;
    return creditOp(this.window.report(this.consumed, this.byteSpan, this.pool ? undefined : this.span));
  }

  private get fullness(): number {
    return this.hop?.fullness ?? Infinity;
  }

  private get consumed(): number {
    const absorbs = this.mode === 'absorbing' && this.fullness < 1 / 2;
    return this.window.received - (absorbs ? 0 : this.queue.length);
  }

  private get span(): number {
    return this.widenedBy ? this.size : Math.min(this.size, NARROW_WINDOW);
  }

  private get byteSpan(): number {
    return this.widenedBy ? FULL_WINDOW_BYTES : NARROW_WINDOW_BYTES;
  }

  private widen(): boolean {
    const { wideWindows } = this.hop!;
    this.widenedBy = wideWindows.claim(this) ? wideWindows : undefined;
    return this.widenedBy !== undefined;
  }

  private become(mode: Mode): void {
    this.mode = mode;
    this.leavePool();
    if (mode !== 'absorbing') this.choosePool();
  }

  private choosePool(): void {
    const { scheduler, receiver } = this;
    if (receiver.capped || this.mode === 'rationed') {
      this.pool = sharedPools.get(receiver) ?? new CreditPool(receiver, scheduler);
      sharedPools.set(receiver, this.pool);
    } else if (!this.broadcast && receiver.capacity !== Infinity) {
      // A slow worker must look full to its sender as soon as it is.
      this.pool = new CreditPool(receiver, scheduler);
    }
    this.pool?.add(this);
  }

  private leavePool(): void {
    this.pool?.delete(this);
    this.pool = undefined;
  }

  private reportSoon(): void {
    this.urgent = true;
    this.progressed();
  }
}

function creditOp({ received, consumed, limit, bytes }: Credit): Op<'credit'> {
  return { op: 'credit', route: 0, note: false, received, consumed, limit, bytes };
}
