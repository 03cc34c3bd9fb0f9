import type { Gateway } from '@chanmesh/proxy/extension';
import type { ReceiverPort } from '@chanmesh/router/extension';
import type { Msg } from '@nats-io/nats-core';
import type { Losses } from '../losses.js';
import type { BroadcastKind } from '../wire/stamps.js';
import type { Decode, InboundMessage, Taps } from './message.js';
import type { BoundedQueue } from './pending-queue.js';
import type { Fanout } from './subject-matcher.js';

/** Puts broadcasts from NATS in the queues of receivers and leaves, unless links bring them too. */
export class BroadcastDelivery {
  constructor(
    private readonly decode: Decode,
    private readonly leaves: BoundedQueue,
    private readonly overlaps: Gateway['overlaps'],
    private readonly losses: Losses,
    private readonly taps: Taps,
  ) {}

  /** With a `serial`, links may bring the same message. */
  deliver(fanout: Fanout, raw: Msg, kind: BroadcastKind, serial?: number, rank = 0): void {
    const { from, receivers, toLeaves, witness, problem } = fanout;
    if (problem) this.losses.add(problem[0], from?.id, 1, problem[1]);
    if (!from || (receivers.length === 0 && !toLeaves)) return;
    const message = this.decode(raw, from);
    if (!message) return;
    if (serial !== undefined) return this.deliverUnlessLinked(fanout, message, kind, serial, rank);
    // Taps and leaves come first, because a handler may change the value.
    if (witness) this.taps.showToTaps(kind, from.id, message.value);
    if (toLeaves) this.leaves.add(message);
    for (const { queue } of receivers) queue.add(message);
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

  private deliverUnlessLinked(
    { receivers, toLeaves, witness }: Fanout,
    message: InboundMessage,
    kind: BroadcastKind,
    serial: number,
    rank: number,
  ): void {
    const { id } = message.from;
    const offer = (queue: BoundedQueue, receiver: ReceiverPort | undefined): void => {
      if (!queue.budget.reserve(message)) return;
      const settle = (needed: boolean): void => {
        queue.budget.give(message.size);
        if (!needed) return;
        if (witness && witness.receiver === receiver) this.taps.showToTaps(kind, id, message.value);
        queue.add(message);
      };
      this.overlaps.get(receiver, serial, id).offer({ rank, settle });
    };
    if (toLeaves) offer(this.leaves, undefined);
    for (const { queue, receiver } of receivers) offer(queue, receiver);
  }
}
