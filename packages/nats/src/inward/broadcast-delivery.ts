import type { Gateway } from '@chanmesh/proxy/extension';
import type { ReceiverPort } from '@chanmesh/router/extension';
import type { Msg } from '@nats-io/nats-core';
import type { Losses } from '../losses.js';
import type { Decode, InboundMessage } from './message.js';
import type { BoundedQueue } from './pending-queue.js';
import type { Fanout } from './subject-matcher.js';

/** Puts broadcasts from NATS in the queues of receivers and leaves, unless links bring them too. */
export class BroadcastDelivery {
  constructor(
    private readonly decode: Decode,
    private readonly leaves: BoundedQueue,
    private readonly overlaps: Gateway['overlaps'],
    private readonly losses: Losses,
  ) {}

  /** With a `serial`, links may bring the same message. */
  deliver({ from, receivers, toLeaves, problem }: Fanout, raw: Msg, serial?: number, rank = 0): void {
    if (problem) this.losses.add(problem[0], from?.id, 1, problem[1]);
    if (!from || (receivers.length === 0 && !toLeaves)) return;
    const message = this.decode(raw.data, from);
    if (!message) return;
    // The leaves come first, because a handler may change the value.
    if (toLeaves) this.enqueue(this.leaves, undefined, message, serial, rank);
    for (const { queue, receiver } of receivers) this.enqueue(queue, receiver, message, serial, rank);
  }

  /** Messages of a stream did not arrive. That is no loss to those who get the stream over links. */
  missed({ from, receivers, toLeaves }: Fanout, serial: number, count: number): void {
    if (!from) return;
    const all = [...receivers.map(({ receiver }) => receiver), ...(toLeaves ? [undefined] : [])];
    if (all.every((receiver) => this.overlaps.find(receiver, serial, from.id)?.linked)) return;
    this.losses.add(
      'ERR_MESSAGES_LOST',
      from.id,
      count,
      'went missing in NATS, which does not send anything again',
    );
  }

  private enqueue(
    queue: BoundedQueue,
    receiver: ReceiverPort | undefined,
    message: InboundMessage,
    serial: number | undefined,
    rank: number,
  ): void {
    if (serial === undefined) return queue.add(message);
    if (!queue.budget.reserve(message)) return;
    const settle = (needed: boolean): void => {
      queue.budget.give(message.size);
      if (needed) queue.add(message);
    };
    this.overlaps.get(receiver, serial, message.from.id).offer({ rank, settle });
  }
}
