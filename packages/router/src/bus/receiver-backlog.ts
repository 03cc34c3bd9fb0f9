import type { LaggingReceiver, RemoteBatch } from '../bus-port.js';
import type { BufferedSink } from '../core/buffered-sink.js';
import { DeliveryQueue } from '../delivery-queue.js';
import { ChanmeshError, type ErrorCode } from '../errors.js';
import type { Group } from '../group.js';
import type { Id } from '../ids/id.js';
import { checkFor, undeliverable } from '../message-check.js';
import type { Feeder, Line, RouterPort } from '../port.js';
import { Cursor, type LogEntry } from '../shared-log.js';
import { Waiters } from '../waiters.js';

/** A published message that waits for the members of `audience` from place `from` on. */
export interface Waiting {
  readonly id: Id;
  /** With a `batch`, the message's index in it. */
  readonly value: unknown;
  readonly batch: RemoteBatch | undefined;
  readonly audience: Group<BufferedSink>;
  readonly from: number;
}

/** The published messages that one receiver has yet to take. It lasts for as long as there are any. */
export class ReceiverBacklog
  extends DeliveryQueue<Waiting, Cursor<Waiting>>
  implements Feeder, LaggingReceiver
{
  readonly id: Id;
  private remoteCount = 0;
  private remoteCost = 0;
  private added = 0;
  private waiters: { readonly after: number; readonly then: () => void }[] | undefined;
  private awaitingEmpty: Waiters | undefined;

  constructor(
    readonly receiver: BufferedSink,
    private readonly host: Pick<RouterPort, 'fault' | 'dropped'>,
    private readonly emptied: (backlog: ReceiverBacklog) => void,
  ) {
    super(
      new Cursor(({ audience, from }) => audience.placeOf(receiver) >= from),
      receiver,
      checkFor(receiver),
    );
    this.id = receiver.id;
    receiver.addFeeder(this);
  }

  get insists(): boolean {
    return this.receiver.insists;
  }

  get remote(): number {
    return this.remoteCount;
  }

  get cost(): number {
    return this.remoteCost;
  }

  add(entry: LogEntry<Waiting>): void {
    this.items.add(entry);
    this.added++;
    this.count(entry.item, 1);
    if (this.length === 1) this.wake();
  }

  afterWaiting(then: () => void): void {
    (this.waiters ??= []).push({ after: this.added, then });
  }

  /** The result calls the wait off. */
  whenEmpty(wake: () => void): () => void {
    return (this.awaitingEmpty ??= new Waiters()).add(wake);
  }

  trim(remote: number, cost: number, source?: unknown): void {
    let count = 0;
    for (; this.remoteCount > remote || this.remoteCost > cost; count++) {
      if (source && this.items.first.batch?.source !== source) break;
      this.count(this.removeOldest(), -1);
    }
    if (count === 0) return;
    const id = this.id.toString();
    const message = `${count} messages for ${id} were dropped, because this receiver fell too far behind.`;
    this.host.dropped(count);
    this.host.fault(new ChanmeshError('ERR_MESSAGES_LOST', message, { id, count }));
    this.wake();
  }

  /** One that drains has room for all, and is woken next. */
  receiverLeft(_receiver: unknown, how: 'drain' | 'close'): void {
    if (how === 'drain') return;
    this.host.dropped(this.length);
    this.discardAll((message) => this.count(message, -1));
    this.wake();
  }

  lineTo(): Line {
    throw new ChanmeshError('ERR_UNSUPPORTED', 'A published message has no line for replies.');
  }

  protected override trusts({ batch }: Waiting): boolean {
    return batch === undefined;
  }

  protected override undecodedBytes(): number {
    const { batch, value } = this.items.first;
    return batch?.costOf(value as number) ?? 0;
  }

  protected valueIn({ value, batch }: Waiting): unknown {
    return batch ? batch.read(value as number) : value;
  }

  protected deliver(value: unknown, message: Waiting): void {
    this.count(message, -1);
    this.receiver.accept(value, message.id);
  }

  protected reject(code: ErrorCode, why: string, message: Waiting): void {
    this.count(message, -1);
    this.host.fault(undeliverable(message.id, code, why));
  }

  protected paused(): void {
    const { waiters } = this;
    while (waiters?.length && waiters[0]!.after <= this.added - this.length) waiters.shift()!.then();
    if (this.length > 0) return;
    this.emptied(this);
    this.receiver.stopWaiting(this);
    this.receiver.removeFeeder(this);
    this.awaitingEmpty?.wake();
  }

  private count({ batch, value }: Waiting, change: 1 | -1): void {
    if (!batch) return;
    this.remoteCount += change;
    this.remoteCost += change * batch.costOf(value as number);
  }
}
