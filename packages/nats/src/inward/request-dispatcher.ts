import type { Id, MessageHeaders } from '@chanmesh/router';
import { messageOf, withHeaders } from '@chanmesh/router/base';
import type { ReceiverPort, RouterPort } from '@chanmesh/router/extension';
import { makeCall } from '@chanmesh/rpc/extension';
import type { Msg } from '@nats-io/nats-core';
import type { Payloads } from '../connection/payloads.js';
import type { NatsPublisher } from '../connection/publisher.js';
import { Expiry } from '../expiry.js';
import type { Losses } from '../losses.js';
import type { NatsLimits, Settings } from '../options.js';
import type { Name } from '../wire/subjects.js';
import { PendingBudget } from './budget.js';
import { sizeOf, usableHeaders } from './message.js';
import { ServedRequest } from './served-request.js';
import type { ServerIndex } from './server-index.js';

export interface Admitted {
  readonly request: ServedRequest;
  readonly args: unknown;
  readonly headers: MessageHeaders | undefined;
}

/** Gives each request from NATS to a server, and sees that it is answered in time. */
export class RequestDispatcher {
  private readonly limits: NatsLimits;
  private readonly budgets = new WeakMap<ReceiverPort, PendingBudget>();
  private readonly unanswered: Expiry<ServedRequest>;
  private whenAnswered: (() => void) | undefined;

  constructor(
    private readonly index: ServerIndex,
    private readonly payloads: Payloads,
    private readonly publisher: NatsPublisher,
    private readonly losses: Losses,
    private readonly port: Pick<RouterPort, 'clock' | 'showToTaps'>,
    { limits, timeouts }: Pick<Settings, 'limits' | 'timeouts'>,
  ) {
    const late = `was not answered within its server's timeouts.call (${timeouts.call} ms). It may have run`;
    this.limits = limits;
    this.unanswered = new Expiry(port.clock, timeouts.call, (request) => request.refuse('ERR_TIMEOUT', late));
  }

  /** `chosen` is the server whose subscription NATS picked. Returns `false` if no server here matches. */
  dispatch(name: Name, reply: string, message: Msg, chosen?: ReceiverPort): boolean {
    const match = this.index.match(name, reply);
    if (!match) return false;
    const { id, servers } = match;
    const server =
      chosen && chosen.room > 0 && servers.includes(chosen)
        ? chosen
        : servers.reduce((best, next) => (next.room > best.room ? next : best));
    const admitted = this.admit(this.budgetOf(server), id, reply, message);
    if (!admitted) return true;
    const { request, args, headers } = admitted;
    this.port.showToTaps('call', id, withHeaders(args, headers));
    server.push(withHeaders(makeCall(1, args), headers), request);
    return true;
  }

  /** Resolves when all requests are answered. */
  async drain(): Promise<void> {
    if (this.unanswered.size > 0) await new Promise<void>((resolve) => (this.whenAnswered = resolve));
  }

  close(): void {
    for (const request of this.unanswered.items())
      request.refuse('ERR_CLOSED', "was cut off, as its server's bridge closed. It may have run");
    this.unanswered.clear();
  }

  /** Starts a request's time, and counts it in `budget` until it is over, when `over` is called. Or else refuses it. */
  admit(
    budget: PendingBudget,
    id: Id,
    reply: string,
    message: Msg,
    over?: (request: ServedRequest) => void,
  ): Admitted | undefined {
    const { payloads, publisher, losses, unanswered } = this;
    const size = sizeOf(message);
    if (!publisher.hasRoomForReply() || !budget.take(size)) return void this.refuse(id, reply);
    let admitted = false;
    const request = new ServedRequest(id, reply, payloads, publisher, losses, () => {
      budget.give(size);
      unanswered.delete(request);
      if (admitted) over?.(request);
      if (unanswered.size === 0) this.whenAnswered?.();
    });
    let args: unknown;
    try {
      args = payloads.decode(message.data);
    } catch (error) {
      losses.add('ERR_DECODE', id, 1, `from NATS could not be read: ${messageOf(error)}`);
      return void request.refuse(
        'ERR_DECODE',
        `did not run, as its arguments could not be read: ${messageOf(error)}`,
      );
    }
    admitted = true;
    unanswered.renew(request);
    return { request, args, headers: usableHeaders(message, id, losses) };
  }

  refuse(id: Id, reply: string): void {
    const { payloads, publisher, losses } = this;
    losses.add('ERR_SLOW_PEER', id, 1, 'from NATS had to be refused, as a server had too many calls waiting');
    if (!publisher.hasRoomForReply()) return;
    const request = new ServedRequest(id, reply, payloads, publisher, losses);
    request.refuse('ERR_OVERFLOW', 'did not run, as its server has too many waiting');
  }

  private budgetOf(server: ReceiverPort): PendingBudget {
    let budget = this.budgets.get(server);
    if (!budget) this.budgets.set(server, (budget = new PendingBudget(this.limits, this.losses)));
    return budget;
  }
}
