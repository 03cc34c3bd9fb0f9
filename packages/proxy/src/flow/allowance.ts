import type { ReceiverPort } from '@chanmesh/router/extension';
import type { Mesh } from '../mesh/mesh.js';
import type { Op } from '../mesh/ops.js';
import type { Hop } from '../routing/hop.js';
import { CreditPool } from './credit-pool.js';
import type { Inbox } from './inbox.js';
import type { Widening } from './widening.js';
import { FULL_WINDOW_BYTES, NARROW_WINDOW, NARROW_WINDOW_BYTES, RATION_UNTIL } from './windows.js';

/**
 * The receiving side of one binding's flow control: how far it has got, and how much more it allows.
 * Credit is a sliding window, unless the receiver's own room must decide: then it comes from a pool.
 */
export class Allowance {
  readonly window: number;
  /** The number of the next message. Until the binding is confirmed, numbers count from 0. */
  received = 0;
  limit = 0;
  private readonly mesh: Mesh;
  private readonly inbox: Inbox;
  private readonly receiver: ReceiverPort;
  private readonly broadcast: boolean;
  private pool: CreditPool | undefined;
  /** It shares the receiver's pool only until its link has memory again. */
  private rationed = false;
  private hop: Hop | undefined;
  private widenedBy: Widening | undefined;
  private readonly told = { received: 0, consumed: 0, limit: 0 };
  /** The sender has said that it is waiting. */
  private wanted = false;
  /** Whether what waits in the inbox counts as consumed, for as long as the link has memory for it. */
  private hoarding = false;
  private recalling = false;
  /** Credit up to here was kept through a recall, and no longer holds a place. */
  private excused = 0;
  private scheduled = false;
  private urgent = false;

  constructor(mesh: Mesh, inbox: Inbox, receiver: ReceiverPort, window: number, broadcast: boolean) {
    this.mesh = mesh;
    this.inbox = inbox;
    this.window = window;
    this.receiver = receiver;
    this.broadcast = broadcast;
    this.rationed = !receiver.capped && mesh.pools.get(receiver)?.inUse === true;
    this.choosePool();
    if (!this.pool) this.limit = this.span;
  }

  get canBeRationed(): boolean {
    return this.hop !== undefined && !this.rationed && !this.hoarding && !this.receiver.capped;
  }

  /** The places in the receiver that its messages take or may take. */
  get reserved(): number {
    return Math.max(0, this.limit - Math.max(this.received, this.excused)) + this.inbox.length;
  }

  get adjustable(): boolean {
    return this.hop !== undefined && !this.recalling;
  }

  /** The binding is confirmed on `hop`; `start` is given the first time. */
  open(hop: Hop, start?: number): void {
    this.narrow();
    this.hop = hop;
    if (start === undefined) {
      this.report(true);
      if (this.recalling) hop.send({ op: 'recall' });
    } else {
      this.told.received = this.told.consumed = this.received = start;
      this.told.limit = this.limit += start;
    }
    this.pool?.changed();
  }

  /** No more credit is given. */
  close(): void {
    this.hop = undefined;
    this.narrow();
    this.leavePool();
    this.mesh.agenda.unconfirmed.delete(this);
  }

  /** One end is leaving, so what the sender still has should land in this router, whether or not it is read. */
  takeAll(): void {
    if (this.hoarding) return;
    this.hoarding = true;
    this.leavePool();
    this.reportSoon();
  }

  /** Gives up its window for a share of the receiver's room. */
  ration(): void {
    if (!this.canBeRationed) return;
    this.rationed = true;
    this.choosePool();
    this.recall();
  }

  /** Messages were dropped on the way, and took none of the credit. */
  skip(count: number): void {
    this.received += count;
    this.limit += count;
  }

  grant(count: number): void {
    this.limit += count;
    if (this.hop) this.reportSoon();
  }

  recall(): void {
    if (!this.adjustable || this.limit <= Math.max(this.received, this.excused)) return;
    if (this.told.limit < this.limit) this.report(false);
    this.recalling = true;
    this.hop!.send({ op: 'recall' });
  }

  onRecalled(limit: number): void {
    if (!this.recalling) return;
    this.recalling = false;
    this.excused = this.told.limit = this.limit = Math.min(this.limit, limit);
    // One that left its pool meanwhile has a window, which the recall held back.
    if (!this.pool) return this.reportSoon();
    this.pool.changed();
    this.progressed();
  }

  onWant({ seq, leaving }: Op<'want'>): void {
    this.wanted = true;
    if (leaving) this.takeAll();
    if (seq >= this.limit) this.pool?.ask(this);
    this.progressed();
  }

  /** Messages have arrived, or left the inbox. */
  progressed(): void {
    if (this.scheduled || !this.hop) return;
    this.scheduled = true;
    this.mesh.agenda.soon(this);
  }

  flush(): void {
    if (this.rationed) this.reviewRation();
    this.pool?.flush();
    const { urgent, inbox } = this;
    this.scheduled = this.urgent = false;
    if (!this.hop) return;
    const progress = this.consumed - this.told.consumed;
    const caughtUp = this.wanted && inbox.length === 0;
    const due = progress >= this.span / 4 || inbox.freed >= this.byteSpan / 4 || caughtUp || this.hoarding;
    if (urgent || (progress > 0 && due)) return this.report(false);
    // Credit that went out while the sender was asking for it has answered the question.
    if (caughtUp && !this.widenedBy && this.widen()) return this.report(false);
    if (this.received > this.told.received || progress > 0) this.mesh.agenda.eventually(this);
  }

  /** Says what has arrived. Room is announced only in large steps, so that a slow receiver counts as stalled. */
  acknowledge(): void {
    if (
      this.received === this.told.received &&
      (this.inbox.length > 0 || this.consumed === this.told.consumed)
    )
      return;
    if (this.inbox.length === 0) return this.report(false);
    this.told.received = this.received;
    this.hop?.send(this.credit());
  }

  confirm(): void {
    this.report(true);
  }

  narrow(): void {
    if (!this.widenedBy) return;
    this.widenedBy.release(this);
    this.widenedBy = undefined;
    this.reportSoon();
  }

  /** With `tracked`, as part of the current cause. */
  report(tracked: boolean): void {
    const { hop, told } = this;
    if (!hop) return;
    if (this.widenedBy || (this.wanted && this.inbox.length === 0)) this.widen();
    told.received = this.received;
    told.consumed = Math.max(told.consumed, this.consumed);
    if (!this.pool && !this.recalling) this.limit = Math.max(this.limit, told.consumed + this.span);
    told.limit = this.limit;
    this.wanted = this.urgent = false;
    this.inbox.freed = 0;
    if (tracked) return hop.tell(this.credit());
    hop.send(this.credit());
    this.mesh.agenda.unconfirmed.add(this);
  }

  /** While a recall is on its way, the old limit must not follow and undo it. */
  private credit(): Op<'credit'> {
    const { received, consumed, limit } = this.told;
    const bytes = this.byteSpan;
    return {
      op: 'credit',
      route: 0,
      note: false,
      received,
      consumed,
      limit: this.recalling ? 0 : limit,
      bytes,
    };
  }

  private get consumed(): number {
    const neighbour = this.hop?.neighbour;
    const hoards = this.hoarding && neighbour !== undefined && neighbour.intake.fullness < 1 / 2;
    return hoards ? this.received : this.received - this.inbox.length;
  }

  private get span(): number {
    return this.widenedBy ? this.window : Math.min(this.window, NARROW_WINDOW);
  }

  private get byteSpan(): number {
    return this.widenedBy ? FULL_WINDOW_BYTES : NARROW_WINDOW_BYTES;
  }

  private widen(): boolean {
    const { widening } = this.hop!.neighbour;
    this.widenedBy = widening.claim(this) ? widening : undefined;
    return this.widenedBy !== undefined;
  }

  private reviewRation(): void {
    const neighbour = this.hop?.neighbour;
    if (!neighbour || this.hoarding || neighbour.intake.fullness > RATION_UNTIL) return;
    this.rationed = false;
    this.urgent = true;
    this.choosePool();
  }

  private choosePool(): void {
    const { mesh, receiver } = this;
    this.leavePool();
    if (receiver.capped || this.rationed) {
      this.pool = mesh.pools.get(receiver) ?? new CreditPool(receiver, mesh.agenda);
      mesh.pools.set(receiver, this.pool);
    } else if (!this.broadcast && receiver.capacity !== Infinity) {
      // A slow worker must look full to its sender as soon as it is.
      this.pool = new CreditPool(receiver, mesh.agenda);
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
