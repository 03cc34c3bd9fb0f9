import { ChanmeshError, messageOf, withHeaders } from '@chanmesh/router/base';
import type { Line, LineEvents, SenderPort, Target } from '@chanmesh/router/extension';
import {
  cancelledCall,
  errorToWire,
  makeFailure,
  makeReply,
  makeUntaken,
  malformed,
  parsePlainCall,
  type ReplyEnvelope,
  type WireError,
} from '@chanmesh/rpc/extension';
import type { Msg } from '@nats-io/nats-core';
import type { LossReporter } from '../connection/ping-round.js';
import type { ReplyMux } from '../connection/reply-mux.js';
import { VIA_NATS } from '../lines.js';
import { failureIn } from '../wire/failures.js';
import { isNoResponders } from '../wire/notices.js';
import { typeToken } from '../wire/stamps.js';
import { BridgeOutlet, type Egress, natsTarget, type OutletSender } from './bridge-outlet.js';
import type { Request, Requests, Share } from './requests.js';

/** The router's own caller, or with a `share` a leaf's. */
export type Caller = OutletSender & Partial<Pick<SenderPort, 'delivering'>> & { readonly share?: Share };

/** Whatever loses a request also fails its call, so it needs no `lost`. */
interface Call extends Request, LossReporter {
  /** Forgets the call. Returns `false` if that was done before. */
  drop(): boolean;
}

/** `why` continues "The call to /a". */
export function callError({ id }: OutletSender, code: ChanmeshError['code'], why: string): WireError {
  return errorToWire(new ChanmeshError(code, `The call to ${id.toString()} ${why}.`, { id: id.toString() }));
}

/** Makes NATS requests of the calls on one id that no server in the router or on its links can take. */
export class CallOutlet extends BridgeOutlet<Caller> {
  readonly fallback: Target;
  readonly line: Line;
  private readonly calls = new Map<number, Call>();
  private readonly replyTail: string;
  private events: LineEvents | undefined;

  constructor(
    egress: Egress,
    sender: Caller,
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
    // Calls wait out an interruption before this, where one that is given up can still be taken back.
    const ready = (): boolean => {
      const { publisher } = this;
      return (
        publisher.state === 'open' && requests.hasRoom(sender, sender.share) && publisher.hasRoom(sender)
      );
    };
    this.fallback = natsTarget(
      this.clock,
      ready,
      (envelope) => this.request(envelope),
      () => this.line,
    );
  }

  /** Whether any call awaits its reply. */
  get calling(): boolean {
    return this.calls.size > 0;
  }

  override resumed(): void {
    this.sender.wake();
  }

  override stop(): void {
    this.events?.ended();
  }

  private request(envelope: unknown): void {
    const { sender, requests, replies, calls } = this;
    if (sender.delivering?.dispatch) {
      const id = sender.id.toString();
      const message = `The call to ${id} has a key, but NATS chooses the server. Leave the key out, or link the routers.`;
      throw new ChanmeshError('ERR_UNSUPPORTED', message, { id });
    }
    const { call: number, args, headers } = parsePlainCall(envelope);
    if (calls.has(number)) throw malformed('a call');
    const data = this.payloads.encode(withHeaders(args, headers), sender.id);

    const finish = (note: ReplyEnvelope): void => void (call.drop() && this.events?.note(note));
    const call: Call = {
      drop() {
        if (!calls.delete(number)) return false;
        replies.close(replySubject);
        requests.delete(call, sender.share);
        return true;
      },
      fail: (code, why) => finish(makeFailure(number, callError(sender, code, why))),
      denied: (why) => {
        call.fail('ERR_AUTH', `was refused by NATS: ${why}`);
        this.denied(why);
      },
    };
    const replySubject = replies.open((reply: Msg) => {
      if (isNoResponders(reply)) {
        const why = 'found no server, here or on NATS. Start one, or ask the call to wait';
        return finish(makeUntaken(number, callError(sender, 'ERR_NO_RESPONDER', why)));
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
    requests.add(call, sender.share);
    this.publisher.send(call, this.subject, data, { reply: replySubject + this.replyTail });
  }
}
