import type { Id } from '@chanmesh/router';
import type { ReceiverPort, RouterPort, SenderPort } from '@chanmesh/router/extension';
import type { Joiner, Stream } from '../routing/stream.js';
import { Absences } from './absences.js';
import { BroadcastOrigin } from './broadcast-origin.js';
import { Feed, type FeedContext, type Passer } from './feed.js';
import type { Origin, OriginContext } from './origin.js';
import { PickOrigin } from './pick-origin.js';

/** This router's senders and receivers, as the ends of streams. */
export class Channels {
  readonly context: OriginContext & FeedContext;
  private readonly router: Pick<RouterPort, 'closed'>;
  private readonly origins = new Map<SenderPort, Origin>();
  /** Those that take new senders. */
  private readonly receivers = new Set<ReceiverPort>();

  constructor(
    context: Omit<OriginContext & FeedContext, 'originGone' | 'port' | 'absences'> & {
      readonly port: RouterPort;
    },
  ) {
    this.context = {
      ...context,
      absences: new Absences(context.port),
      originGone: (sender) => void this.origins.delete(sender),
    };
    this.router = context.port;
  }

  originOf(sender: SenderPort): Origin | undefined {
    return this.origins.get(sender);
  }

  senders(): Iterable<SenderPort> {
    return this.origins.keys();
  }

  senderIds(): Id[] {
    return [...this.origins.keys()].flatMap(({ id, transient }) => (transient ? [] : id));
  }

  addSender(
    sender: SenderPort,
    origin: Origin = new (sender.broadcast ? BroadcastOrigin : PickOrigin)(this.context, sender),
  ): void {
    this.origins.set(sender, origin);
    origin.start();
  }

  addReceiver(receiver: ReceiverPort): void {
    this.receivers.add(receiver);
  }

  deleteReceiver(receiver: ReceiverPort): boolean {
    this.context.absences.forget(receiver);
    return this.receivers.delete(receiver);
  }

  /** A router that closes has its bridges act for its leaves until these have moved. */
  feed(stream: Stream, receiver: ReceiverPort & Partial<Passer>, window: number): Joiner | undefined {
    if ((this.router.closed && !receiver.hub) || !this.receivers.has(receiver)) return undefined;
    return new Feed(this.context, stream, receiver, window);
  }

  /** The router is closing. */
  hurry(): void {
    for (const origin of this.origins.values()) origin.hurry();
  }
}
