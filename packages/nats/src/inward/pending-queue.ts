import { type ErrorCode, messageOf, Queue } from '@chanmesh/router/base';
import { type Check, DeliveryQueue, type Feeder, type Waiter } from '@chanmesh/router/extension';
import type { Losses } from '../losses.js';
import type { PendingBudget } from './budget.js';
import type { InboundMessage } from './message.js';

/** A receiver, or the way to the leaves. */
export interface Destination {
  readonly room: number;
  push(value: unknown, from: Feeder): void;
  whenRoom(waiter: Waiter & { wake(): void }): void;
  stopWaiting(waiter: Waiter): void;
}

/** Where messages wait, within a budget. */
export interface BoundedQueue {
  readonly budget: PendingBudget;
  add(message: InboundMessage): void;
}

/** Messages from NATS that wait, in order, for room in their receiver. NATS cannot be made to wait, so it may drop. */
export class PendingQueue extends DeliveryQueue<InboundMessage> implements BoundedQueue {
  private closed = false;
  private readonly whenEmpty: (() => void)[] = [];

  constructor(
    private readonly target: Destination,
    readonly budget: PendingBudget,
    private readonly losses: Losses,
    check?: Check,
  ) {
    super(new Queue(), target, check);
  }

  get empty(): boolean {
    return this.length === 0;
  }

  add(message: InboundMessage): void {
    if (this.closed) return;
    if (this.clear) return this.push(message.value, message.from);
    if (!this.budget.reserve(message)) return;
    this.items.push(message);
    this.wake();
  }

  emptied(): Promise<void> {
    return new Promise((resolve) => (this.empty ? resolve() : this.whenEmpty.push(resolve)));
  }

  /** Discards what it holds, and whatever comes later. */
  close(): void {
    this.closed = true;
    this.discard();
  }

  discard(): void {
    this.losses.dropped(this.length);
    this.discardAll(({ size }) => this.budget.give(size));
    this.wake();
  }

  protected valueIn({ value }: InboundMessage): unknown {
    return value;
  }

  protected deliver(value: unknown, { from, size }: InboundMessage): void {
    this.budget.give(size);
    this.push(value, from);
  }

  protected reject(code: ErrorCode, why: string, { from, size }: InboundMessage): void {
    this.budget.give(size);
    this.losses.add(code, from.id, 1, `from NATS ${why}`);
  }

  protected paused(): void {
    if (this.empty) for (const resolve of this.whenEmpty.splice(0)) resolve();
  }

  /** Only the way to the leaves can refuse a value. */
  private push(value: unknown, from: Feeder): void {
    try {
      this.target.push(value, from);
    } catch (error) {
      this.losses.add('ERR_ENCODE', from.id, 1, `from NATS could not cross a link: ${messageOf(error)}`);
    }
  }
}
