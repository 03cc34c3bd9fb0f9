import { ChanmeshError, messageOf } from '@chanmesh/router/base';
import type { Line, LineEvents, SenderPort, Target } from '@chanmesh/router/extension';
import {
  cancelledCall,
  errorToWire,
  makeFailure,
  makeReply,
  parsePlainCall,
  type ReplyEnvelope,
} from '@chanmesh/rpc/extension';
import type { Msg } from '@nats-io/nats-core';
import type { LossReporter } from '../connection/ping-round.js';
import type { ReplyMux } from '../connection/reply-mux.js';
import { VIA_NATS } from '../lines.js';
import { failureIn } from '../wire/failures.js';
import { isNoResponders } from '../wire/notices.js';
import { typeToken } from '../wire/stamps.js';
import { BridgeOutlet, type Egress, natsTarget } from './bridge-outlet.js';
import type { Request, Requests } from './requests.js';

/** How often a call that waits for a server is tried, in milliseconds. */
const RETRY = 250;

/** Whatever loses a request also fails its call, so it needs no `lost`. */
interface Call extends Request, LossReporter {
  /** Forgets the call. Returns `false` if that was done before. */
  drop(): boolean;
}

/** Makes NATS requests of the calls on one id that no server in the router or on its links can take. */
export class CallOutlet extends BridgeOutlet<SenderPort> {
  readonly fallback: Target;
  private readonly calls = new Map<number, Call>();
  private readonly line: Line;
  private readonly replyTail: string;
  private events: LineEvents | undefined;

  constructor(
    egress: Egress,
    sender: SenderPort,
    private readonly subject: string,
    private readonly requests: Requests,
    private readonly replies: ReplyMux,
  ) {
    super(egress, sender);
    this.replyTail = `.${typeToken(sender.id.type)}`;
    this.line = {
      via: VIA_NATS,
      send: (note) => void this.calls.get(cancelledCall(note) ?? 0)?.drop(),
      listen: (events) => (this.events = events),
      close: () => this.calls.forEach((call) => call.drop()),
    };
    // Calls wait out an interruption in the router, where one that is given up can still be taken back.
    const ready = (): boolean =>
      this.publisher.state === 'open' && requests.hasRoom(sender) && this.publisher.hasRoom(sender);
    this.fallback = natsTarget(
      this.clock,
      ready,
      (envelope) => this.request(envelope),
      () => this.line,
    );
  }

  override resumed(): void {
    this.sender.wake();
  }

  override stop(): void {
    this.events?.ended();
  }

  private request(envelope: unknown): void {
    const { sender, requests, replies, calls } = this;
    const id = sender.id.toString();
    const { dispatch, patient = false } = sender.delivering ?? {};
    if (dispatch) {
      const message = `The call to ${id} has a key, but NATS chooses the server. Leave the key out, or link the routers.`;
      throw new ChanmeshError('ERR_UNSUPPORTED', message, { id });
    }
    const { call: number, args } = parsePlainCall(envelope);
    const data = this.payloads.encode(args, sender.id);
    let cancelRetry: (() => void) | undefined;

    const finish = (note: ReplyEnvelope): void => void (call.drop() && this.events?.note(note));
    const call: Call = {
      drop() {
        if (!calls.delete(number)) return false;
        cancelRetry?.();
        replies.close(replySubject);
        requests.delete(call);
        return true;
      },
      fail(code, why) {
        // One that waits for a server has not run, and can wait out an interruption too.
        if (cancelRetry && code === 'ERR_LINK_LOST') return;
        finish(
          makeFailure(number, errorToWire(new ChanmeshError(code, `The call to ${id} ${why}.`, { id }))),
        );
      },
      denied: (why) => {
        call.fail('ERR_AUTH', `was refused by NATS: ${why}`);
        this.denied(why);
      },
    };
    const retryLater = (): void => {
      cancelRetry?.();
      cancelRetry = this.clock.after(RETRY, send);
    };
    const send = (): void => {
      cancelRetry = undefined;
      requests.renew(call);
      if (this.publisher.state === 'interrupted') return retryLater();
      this.publisher.send(call, this.subject, data, { reply: replySubject + this.replyTail });
    };
    const replySubject = replies.open((reply: Msg) => {
      if (isNoResponders(reply)) {
        if (patient) return retryLater();
        return call.fail(
          'ERR_NO_RESPONDER',
          'found no server, here or on NATS. Start one, or ask the call to wait',
        );
      }
      const failure = failureIn(reply);
      if (failure) return finish(makeFailure(number, failure));
      let result: unknown;
      try {
        result = this.payloads.decode(reply.data);
      } catch (error) {
        return call.fail('ERR_DECODE', `got a reply from NATS that could not be read: ${messageOf(error)}`);
      }
      finish(makeReply(number, result));
    });
    calls.set(number, call);
    send();
  }
}
