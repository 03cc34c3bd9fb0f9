import type { Gateway, LeafPicker } from '@chanmesh/proxy/extension';
import type { Id } from '@chanmesh/router';
import type { Feeder, Target } from '@chanmesh/router/extension';
import type { Losses } from '../losses.js';
import type { PendingBudget } from './budget.js';
import { feederOn, type InboundMessage } from './message.js';
import { type Destination, PendingQueue } from './pending-queue.js';

/** The most receivers that the leaves count for in one queue group. */
const MAX_COUNTED = 64;
const DESERTED = 'from NATS had to be dropped, as the last leaf that received them had gone';
const CUT_OFF = 'from NATS had to be dropped, as the bridge closed before a leaf had room for them';

/** The leaves' receivers of round-robin messages on one id, and the messages from NATS that wait for any of them. */
export class LeafWorkers implements Destination {
  readonly from: Feeder;
  /** How many of them answer and mean to stay. */
  count = 0;
  private readonly picker: LeafPicker;
  private readonly queue: PendingQueue;
  private next: Target | undefined;
  /** How many places in queue groups may still bring messages. */
  private sources = 0;
  private readonly whenIdle: (() => void)[] = [];

  /** `recounted` must have every place given up that `count` does not cover. */
  constructor(
    id: Id,
    gateway: Pick<Gateway, 'openPicker'>,
    budget: PendingBudget,
    private readonly losses: Losses,
    private readonly recounted: () => void,
  ) {
    this.from = feederOn(id);
    this.queue = new PendingQueue(this, budget, losses);
    this.picker = gateway.openPicker(id, false, () => this.review());
    this.picker.start();
  }

  /** Whether no message waits or can come. */
  get idle(): boolean {
    return this.sources === 0 && this.queue.empty;
  }

  get room(): number {
    this.next = this.picker.pick();
    return this.next ? 1 : 0;
  }

  add(message: InboundMessage): void {
    if (this.picker.deserted) this.losses.add('ERR_MESSAGES_LOST', this.from.id, 1, DESERTED);
    else this.queue.add(message);
  }

  push(value: unknown): void {
    this.picker.took();
    this.next!.push(value, this.from);
  }

  whenRoom(): void {}

  stopWaiting(): void {}

  /** A place in a queue group has been taken, or has brought its last. */
  countSource(change: 1 | -1): void {
    this.sources += change;
    if (this.sources === 0) this.review();
  }

  /** Calls `then` once it is `idle`. */
  afterIdle(then: () => void): void {
    if (this.idle) then();
    else this.whenIdle.push(then);
  }

  close(): void {
    this.drop(CUT_OFF);
    this.queue.close();
    this.picker.close();
  }

  private review(): void {
    const { picker, queue } = this;
    const count = picker.count(MAX_COUNTED);
    if (count !== this.count) {
      this.count = count;
      this.recounted();
    }
    if (picker.deserted) this.drop(DESERTED);
    else queue.wake();
    // The last to leave takes what is on its way, as no other can.
    if (count > 0 || this.idle) picker.letGo();
    if (this.idle) for (const then of this.whenIdle.splice(0)) then();
  }

  private drop(why: string): void {
    const { queue } = this;
    if (queue.empty) return;
    this.losses.add('ERR_MESSAGES_LOST', this.from.id, queue.length, why);
    queue.discard();
  }
}
