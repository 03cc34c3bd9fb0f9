import type { Id } from '@chanmesh/router';
import { type ChanmeshError, type ErrorCode, Queue } from '@chanmesh/router/base';
import {
  checkFor,
  DeliveryQueue,
  type Feeder,
  type ReceiverPort,
  undeliverable,
} from '@chanmesh/router/extension';
import type { Ingress } from '../policy/ingress.js';
import type { LazyBatch } from '../policy/lazy-batch.js';

export interface QueueOwner extends Feeder {
  deliver(value: unknown, id: Id): void;
  /** Messages have left the queue. */
  progressed(): void;
  /** A message cannot be delivered. */
  reject(error: ChanmeshError): void;
}

/** Batches, as one queue of their messages. An item is a message's id. */
class Undecoded {
  length = 0;
  private readonly batches = new Queue<{ readonly batch: LazyBatch; readonly id: Id; next: number }>();

  get first(): Id {
    return this.batches.first.id;
  }

  get firstSize(): number {
    const { batch, next } = this.batches.first;
    return batch.undecodedSizeOf(next);
  }

  readFirst(): unknown {
    const { batch, next } = this.batches.first;
    return batch.read(next);
  }

  push(batch: LazyBatch, id: Id, next: number): void {
    if (next >= batch.count) return;
    this.batches.push({ batch, id, next });
    this.length += batch.count - next;
  }

  shift(): Id {
    const { first } = this.batches;
    this.length--;
    if (++first.next === first.batch.count) this.batches.shift();
    return first.id;
  }

  /** The oldest may have been decoded, and the newest has just come. */
  rest(): void {
    if (this.length === 0) return;
    for (const place of [0, this.batches.length - 1]) this.batches.at(place)!.batch.rest();
  }
}

/** A server has room for all that it gave credit for. */
function boundless(server: ReceiverPort): ConstructorParameters<typeof DeliveryQueue>[1] {
  return {
    room: Infinity,
    admits: (size) => server.admits?.(size) !== false,
    whenRoom: (waiter) => server.whenRoom(waiter),
    stopWaiting: (waiter) => server.stopWaiting(waiter),
  };
}

/** One remote sender's messages that wait for their receiver. Their memory is charged to the link that brought them. */
export class FeedQueue extends DeliveryQueue<Id, Undecoded> {
  /** What `counted` messages cost, and the link that this is charged to. */
  private cost = 0;
  private counted = 0;
  private charged = 0;
  private payer: Ingress | undefined;
  private released = 0;
  private forced = false;

  /** A `server` keeps a queue of its own. */
  constructor(
    private readonly owner: QueueOwner,
    receiver: ReceiverPort,
    server: boolean,
  ) {
    super(new Undecoded(), server ? boundless(receiver) : receiver, checkFor(receiver));
  }

  /** The cost of all that has left it. */
  get freed(): number {
    return this.released;
  }

  /** Call `wake` next. */
  add(
    batch: LazyBatch,
    from: number,
    cost: number,
    { id, ingress: payer }: { id: Id; ingress: Ingress },
  ): void {
    this.items.push(batch, id, from);
    this.cost += cost;
    this.counted += batch.count - from;
    if (payer !== this.payer) this.charge(0);
    this.payer = payer;
  }

  /** Delivers to a server even what it would rather not have decoded yet. */
  force(): void {
    this.forced = true;
    this.wake();
    this.forced = false;
  }

  /** Returns how many messages it held. */
  discard(): number {
    const { length } = this;
    this.discardAll();
    this.account();
    return length;
  }

  protected override undecodedBytes(): number {
    return this.forced ? 0 : this.items.firstSize;
  }

  protected valueIn(): unknown {
    return this.items.readFirst();
  }

  protected deliver(value: unknown, id: Id): void {
    this.owner.deliver(value, id);
  }

  protected reject(code: ErrorCode, why: string): void {
    this.owner.reject(undeliverable(this.owner.id, code, why));
  }

  protected paused(): void {
    this.items.rest();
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
