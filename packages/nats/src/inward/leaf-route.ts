import type { Gateway, LeafPicker } from '@chanmesh/proxy/extension';
import type { Id } from '@chanmesh/router';
import { withHeaders } from '@chanmesh/router/base';
import type { Feeder } from '@chanmesh/router/extension';
import type { CallRelay } from '@chanmesh/rpc/extension';
import type { Msg } from '@nats-io/nats-core';
import type { PendingBudget } from './budget.js';
import { feederOn, type Taps } from './message.js';
import type { Admitted, RequestDispatcher } from './request-dispatcher.js';
import type { ServedRequest } from './served-request.js';

/** Questions that wait for one search. */
const MAX_ASKING = 10_000;

export interface RouteContext {
  readonly gateway: Pick<Gateway, 'openPicker'>;
  readonly dispatcher: Pick<RequestDispatcher, 'admit'>;
  readonly relay: CallRelay;
  readonly taps: Taps;
  /** For all routes together. */
  readonly budget: PendingBudget;
}

/** The leaves' servers of one concrete id, and the requests from NATS that wait for one of them to have room. */
export class LeafRoute {
  private readonly picker: LeafPicker;
  private readonly from: Feeder;
  private readonly budget: PendingBudget;
  private readonly waiting = new Map<ServedRequest, { admitted: Admitted; otherwise(): void }>();
  private readonly asking: (() => void)[] = [];
  private unanswered = 0;

  /** `setIdle` is told whether it has no request. */
  constructor(
    readonly id: Id,
    private readonly context: RouteContext,
    private readonly setIdle: (idle: boolean) => void,
  ) {
    this.from = feederOn(id);
    this.budget = context.budget.share();
    this.picker = context.gateway.openPicker(id, true, () => this.review());
    this.picker.start();
  }

  /** `otherwise` is called if no leaf can take it. */
  request(reply: string, message: Msg, otherwise: () => void): void {
    const over = (request: ServedRequest): void => {
      this.waiting.delete(request);
      if (--this.unanswered === 0) this.setIdle(true);
    };
    const admitted = this.context.dispatcher.admit(this.budget, this.id, reply, message, over);
    if (!admitted) return;
    if (this.unanswered++ === 0) this.setIdle(false);
    this.waiting.set(admitted.request, { admitted, otherwise });
    if (this.waiting.size === 1) this.review();
  }

  /** Calls `then` if a leaf turns out to serve it. */
  ifServed(then: () => void): void {
    if (this.asking.length < MAX_ASKING) this.asking.push(then);
    this.review();
  }

  close(): void {
    this.picker.close();
  }

  private review(): void {
    const { picker, waiting, asking } = this;
    for (const [request, { admitted }] of waiting) {
      const server = picker.pick();
      if (!server) break;
      picker.took();
      waiting.delete(request);
      const { args, headers } = admitted;
      this.context.taps.showToTaps('call', this.id, withHeaders(args, headers));
      this.context.relay.call(server, this.from, args, request, headers);
    }
    if (waiting.size + asking.length === 0) return;
    if (picker.count(1) > 0) return asking.splice(0).forEach((then) => then());
    if (picker.searching) return;
    asking.length = 0;
    for (const [request, entry] of waiting) {
      entry.otherwise();
      request.withdraw();
    }
  }
}
