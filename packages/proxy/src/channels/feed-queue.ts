import { type ChanmeshError, type ErrorCode, Queue } from '@chanmesh/router/base';
import {
  checkFor,
  DeliveryQueue,
  type Feeder,
  type ReceiverPort,
  undeliverable,
} from '@chanmesh/router/extension';
import type { Ingress } from '../policy/ingress.js';

export interface QueueOwner extends Feeder {
  /** Messages have left the queue. */
  progressed(): void;
  /** A message cannot be delivered. */
  reject(error: ChanmeshError): void;
}

/** A server has room for all that it gave credit for. */
const BOUNDLESS = { room: Infinity, whenRoom(): void {}, stopWaiting(): void {} };

/** One remote sender's messages that wait for their receiver. Their memory is charged to the link that brought them. */
export class FeedQueue extends DeliveryQueue<unknown> {
  /** What `counted` messages cost, and the link that this is charged to. */
  private cost = 0;
  private counted = 0;
  private charged = 0;
  private payer: Ingress | undefined;
  private released = 0;

  constructor(
    private readonly owner: QueueOwner,
    private readonly receiver: ReceiverPort,
  ) {
    super(new Queue(), receiver.duplex ? BOUNDLESS : receiver, checkFor(receiver));
  }

  /** The cost of all that has left it. */
  get freed(): number {
    return this.released;
  }

  add(values: readonly unknown[], from: number, cost: number, payer: Ingress): void {
    for (let index = from; index < values.length; index++) this.items.push(values[index]);
    this.cost += cost;
    this.counted += values.length - from;
    if (payer !== this.payer) this.charge(0);
    this.payer = payer;
    this.wake();
  }

  /** Returns how many messages it held. */
  discard(): number {
    const { length } = this;
    this.discardAll();
    this.account();
    return length;
  }

  protected valueIn(item: unknown): unknown {
    return item;
  }

  protected deliver(value: unknown): void {
    this.receiver.push(value, this.owner);
  }

  protected reject(code: ErrorCode, why: string): void {
    this.owner.reject(undeliverable(this.owner.id, code, why));
  }

  protected paused(): void {
    this.account();
    this.owner.progressed();
  }

  /** Messages are taken to cost the same, which spares a size for each. */
  private account(): void {
    const { length } = this;
    const left = length === 0 ? 0 : (this.cost * length) / this.counted;
    this.released += this.cost - left;
    this.cost = left;
    this.counted = length;
    this.charge(Math.ceil(left));
  }

  private charge(cost: number): void {
    const change = cost - this.charged;
    this.charged = cost;
    if (change !== 0) this.payer?.hold(change);
  }
}
