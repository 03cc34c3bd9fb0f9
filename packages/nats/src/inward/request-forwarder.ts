import type { Clock } from '@chanmesh/router/base';
import { headers, type Msg } from '@nats-io/nats-core';
import { HeadedPayload, type Payload } from '../connection/payloads.js';
import type { LossReporter } from '../connection/ping-round.js';
import { ANSWER_TIMEOUT, type NatsPublisher } from '../connection/publisher.js';
import type { ReplyMux } from '../connection/reply-mux.js';
import { Expiry } from '../expiry.js';
import type { Losses } from '../losses.js';
import { isNoResponders } from '../wire/notices.js';
import type { Name, Subjects } from '../wire/subjects.js';
import type { PendingBudget } from './budget.js';
import type { LeafRequests } from './leaf-requests.js';
import { sizeOf, usableHeaders } from './message.js';
import type { RequestDispatcher } from './request-dispatcher.js';

interface MisroutedRequest {
  readonly name: Name;
  readonly reply: string;
  readonly message: Msg;
  readonly offers: string;
}

/**
 * A server subscribes to more than it matches when NATS lacks its pattern or a filter narrows it, and its queue group
 * may then give it a request that is another's. It asks who can serve that, and passes it to the first who can.
 */
export class RequestForwarder implements LossReporter {
  private readonly misrouted: Expiry<MisroutedRequest>;
  private inbox: string | undefined;
  private whenSettled: (() => void) | undefined;

  constructor(
    private readonly dispatcher: Pick<RequestDispatcher, 'dispatch'>,
    private readonly leaves: Pick<LeafRequests, 'dispatch'>,
    private readonly subjects: Subjects,
    private readonly publisher: NatsPublisher,
    private readonly replies: ReplyMux,
    private readonly budget: PendingBudget,
    private readonly losses: Losses,
    clock: Clock,
  ) {
    this.misrouted = new Expiry(clock, ANSWER_TIMEOUT, (request) => this.settle(request, undefined));
  }

  forward(name: Name, reply: string, message: Msg): void {
    if (!this.publisher.hasRoomForReply() || !this.budget.take(sizeOf(message)))
      return this.lost(1, 'too many waited');
    const offers = this.replies.open((offer) => {
      this.settle(request, isNoResponders(offer) ? undefined : offer.reply);
    });
    const request = { name, reply, message, offers };
    this.misrouted.renew(request);
    this.publisher.tell(this.subjects.control('seek', name), reply, { reply: offers });
  }

  /** Offers to take the request that `seeker` asked about. */
  offer(seeker: string): void {
    const inbox = (this.inbox ??= this.replies.open((message) => this.onForwarded(message)));
    this.publisher.tell(seeker, '', { reply: inbox });
  }

  lost(count: number, why: string): void {
    this.losses.add(
      'ERR_MESSAGES_LOST',
      undefined,
      count,
      `from NATS could not be passed to a server: ${why}`,
    );
  }

  /** Resolves when every request has been passed on or answered. */
  async drain(): Promise<void> {
    if (this.misrouted.size > 0) await new Promise<void>((resolve) => (this.whenSettled = resolve));
  }

  close(): void {
    for (const request of this.misrouted.items()) this.settle(request, undefined);
    this.misrouted.clear();
  }

  private settle(request: MisroutedRequest, offerer: string | undefined): void {
    const { name, reply, message, offers } = request;
    this.misrouted.delete(request);
    this.budget.give(sizeOf(message));
    this.replies.close(offers);
    if (offerer)
      this.publisher.send(this, `${offerer}.${name.join('.')}`, this.payloadOf(message), { reply });
    else this.sayNobody(reply);
    if (this.misrouted.size === 0) this.whenSettled?.();
  }

  private payloadOf(message: Msg): Payload {
    const given = usableHeaders(message, undefined, this.losses);
    return given ? new HeadedPayload(message.data, given) : message.data;
  }

  private onForwarded(message: Msg): void {
    const { subject, reply } = message;
    const name = subject.slice(this.inbox!.length + 1).split('.');
    if (!reply || this.dispatcher.dispatch(name, reply, message)) return;
    const nobody = (): void => this.sayNobody(reply);
    if (!this.leaves.dispatch(name, reply, message, nobody)) nobody();
  }

  /** What the NATS server would have answered, had the subscription been exact. */
  private sayNobody(reply: string): void {
    this.publisher.tell(reply, '', { headers: headers(503, 'No Responders') });
  }
}
