import { json } from '@chanmesh/link';
import type { Id } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import type { Feeder, Line, LineEvents } from '@chanmesh/router/extension';
import { errorToWire, parsePlainReply, type WireError } from '@chanmesh/rpc/extension';
import type { Payload, Payloads } from '../connection/payloads.js';
import type { LossReporter } from '../connection/ping-round.js';
import type { NatsPublisher } from '../connection/publisher.js';
import { VIA_NATS } from '../lines.js';
import type { Losses } from '../losses.js';
import { failureHeaders } from '../wire/failures.js';

/** Its headers and any `max_payload` that a server is likely to have leave room for this much of an error. */
const MAX_ERROR_LENGTH = 16_384;

/** One NATS request at its server. Callers come and go unseen, so each request is a line of its own. */
export class ServedRequest implements Feeder, Line, LossReporter {
  readonly via = VIA_NATS;
  private events: LineEvents | undefined;
  private over = false;

  constructor(
    readonly id: Id,
    private readonly reply: string,
    private readonly payloads: Payloads,
    private readonly publisher: NatsPublisher,
    private readonly losses: Losses,
    private readonly onOver?: () => void,
  ) {}

  lineTo(): Line {
    return this;
  }

  receiverLeft(): void {}

  listen(events: LineEvents): void {
    this.events = events;
  }

  send(note: unknown): void {
    if (this.over) throw new ChanmeshError('ERR_CLOSED', 'This NATS request has had its reply.');
    const outcome = parsePlainReply(note);
    if (outcome.ok) this.respond(this.payloads.encode(outcome.result, this.id));
    else this.respondWith(outcome.error);
    queueMicrotask(() => this.events?.ended());
  }

  close(): void {
    if (!this.over) this.refuse('ERR_CLOSED', 'was cut off, as its server closed. It may have run');
  }

  /** Somebody else is to answer it. */
  withdraw(): void {
    this.over = true;
    this.onOver?.();
  }

  /** Fails the call at both ends. */
  refuse(code: ChanmeshError['code'], why: string): void {
    const id = this.id.toString();
    const error = new ChanmeshError(code, `The call to ${id} ${why}.`, { id });
    this.respondWith(errorToWire(error));
    this.events?.closed(error);
  }

  /** The caller has given up or will time out, but the server's owner should know that work went unreported. */
  lost(count: number, why: string): void {
    this.losses.add(
      'ERR_MESSAGES_LOST',
      this.id,
      count,
      `in reply to a call may not have crossed NATS: ${why}`,
    );
  }

  denied(why: string): void {
    const advice = "Allow publishing to the caller's inbox";
    this.losses.add('ERR_AUTH', this.id, 1, `in reply to a call did not cross NATS: ${why}. ${advice}`);
  }

  /** Throws if the error's cause or a field is not JSON, and then the server offers a plainer form. */
  private respondWith(error: WireError): void {
    const text = json.encode(error);
    const fits = text.length <= Math.min(MAX_ERROR_LENGTH, this.publisher.maxPayload / 8);
    const { name, message, code } = error;
    const body = fits ? text : JSON.stringify({ name, message: message.slice(0, 200), code });
    this.respond(body, error);
  }

  private respond(data: Payload, error?: WireError): void {
    this.over = true;
    this.publisher.send(this, this.reply, data, error && { headers: failureHeaders(error) });
    this.onOver?.();
  }
}
