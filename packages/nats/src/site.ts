import { cbor, json } from '@chanmesh/link';
import type { Crossing, Gateway } from '@chanmesh/proxy/extension';
import type { Id } from '@chanmesh/router';
import { ChanmeshError, messageOf, printable, randomName } from '@chanmesh/router/base';
import type { RouterPort } from '@chanmesh/router/extension';
import type { Msg, NatsConnection } from '@nats-io/nats-core';
import { Losses } from './losses.js';
import type { Settings } from './options.js';
import { Uplink } from './uplink.js';
import { encodePlainJson } from './wire/plain-json.js';
import { replyRoot } from './wire/stamps.js';
import { EVERYTHING, type Name, Subjects, withoutCovered } from './wire/subjects.js';

export interface Listening {
  stop(): void;
  /** Stops once what the server has already sent has arrived. */
  drain(): Promise<void>;
}

/** How long a receiver that drains waits for a server or peer that does not answer, in milliseconds. */
export const PATIENCE = 1000;

const DEAF: Listening = { stop: () => undefined, drain: () => Promise.resolve() };

/** What all the parts of one bridge share: the router, the connection, and the way between ids and subjects. */
export class Site {
  readonly name: string;
  readonly subjects: Subjects;
  readonly uplink: Uplink;
  readonly losses: Losses;
  /** Counts what other servers and bridges must follow, so that `settled` can allow for it. */
  changes = 0;
  /** The latest outlet of each stream that this bridge broadcasts, by the head of its stamps. */
  readonly ownStreams = new Map<string, object>();
  private readonly replyRoot: string;
  private readonly replyHandlers = new Map<string, (message: Msg) => void>();
  private readonly listenings = new Set<Listening>();
  private replies: Listening | undefined;
  private lastReply = 0;

  constructor(
    readonly port: RouterPort,
    private readonly connection: NatsConnection,
    readonly settings: Settings,
    readonly crossing: Crossing,
    readonly gateway: Gateway,
  ) {
    this.name = randomName(port.clock);
    this.subjects = new Subjects(port.kind, settings);
    this.uplink = new Uplink(connection, port.clock, settings.limits.unconfirmedBytes);
    this.losses = new Losses(port);
    this.replyRoot = replyRoot(settings.inboxPrefix, gateway.routerName, this.name);
  }

  /** What to subscribe to for a receiver. None if it does not cross, which may be raised as a fault. */
  namesWantedBy(id: Id): Name[] {
    const wanted = this.crossing.wantedAs(id);
    if (wanted === 'any') return [EVERYTHING];
    try {
      return withoutCovered(wanted.flatMap((outer) => this.subjects.namesFor(outer)));
    } catch (error) {
      this.port.fault(error as Error);
      return [];
    }
  }

  /** The local id for what arrived under a name, if it crosses. Throws if the name stands for no id. */
  localId(name: Name, type: string | undefined): Id | undefined {
    return this.crossing.senderIn(this.subjects.idOf(name, type));
  }

  listen(subject: string, queue: string | undefined, handler: (message: Msg) => void): Listening {
    const { connection, listenings } = this;
    if (this.uplink.state === 'closed' || connection.isClosed() || connection.isDraining()) return DEAF;
    const subscription = connection.subscribe(subject, {
      queue,
      callback: (error, message) => (error ? this.refused(subject, error) : this.handle(handler, message)),
    });
    const stop = (): void => void (listenings.delete(listening) && subscription.unsubscribe());
    const drain = async (): Promise<void> => {
      if (this.uplink.state === 'open') subscription.drain().catch(() => undefined);
      await this.uplink.confirmWithin(PATIENCE);
      stop();
    };
    const listening = { stop, drain };
    listenings.add(listening);
    return listening;
  }

  /** Returns a new subject whose messages go to `handler`. More tokens may be added to it. */
  openReplies(handler: (message: Msg) => void): string {
    const { replyRoot, replyHandlers } = this;
    this.replies ??= this.listen(`${replyRoot}>`, undefined, (message) => {
      const { subject } = message;
      const end = subject.indexOf('.', replyRoot.length);
      replyHandlers.get(end < 0 ? subject : subject.slice(0, end))?.(message);
    });
    const subject = replyRoot + (++this.lastReply).toString(36);
    replyHandlers.set(subject, handler);
    return subject;
  }

  closeReplies(subject: string): void {
    this.replyHandlers.delete(subject);
  }

  /** Throws if NATS cannot carry the value. */
  encode(value: unknown, id: Id): Uint8Array {
    const { codec } = this.settings;
    const { maxPayload } = this.uplink;
    let data: Uint8Array;
    try {
      data = (codec === json && encodePlainJson(value)) || codec.encode(value);
      if (!ArrayBuffer.isView(data)) throw new TypeError(`the codec ${codec.name} returned no bytes`);
    } catch (cause) {
      const message = `A value on ${id.toString()} cannot cross NATS: ${messageOf(cause)}`;
      const code = cause instanceof ChanmeshError ? cause.code : 'ERR_ENCODE';
      throw new ChanmeshError(code, message, { cause, id: id.toString() });
    }
    if (data.length > maxPayload) {
      const message = `A value on ${id.toString()} has ${data.length} bytes, and the NATS server takes ${maxPayload}. Split it, or raise the server's max_payload.`;
      throw new ChanmeshError('ERR_TOO_LARGE', message, { id: id.toString() });
    }
    // The client keeps the bytes until it writes, and a user's codec may reuse them.
    return codec === json || codec === cbor ? data : new Uint8Array(data);
  }

  close(why: string): void {
    for (const listening of [...this.listenings]) listening.stop();
    this.replyHandlers.clear();
    this.uplink.close(why);
    this.losses.raise();
  }

  /** An error that reached the client would stop it reading from its connection. */
  private handle(handler: (message: Msg) => void, message: Msg): void {
    try {
      handler(message);
    } catch (error) {
      const why = `from NATS could not be handled: ${messageOf(error)}`;
      this.losses.add('ERR_PROTOCOL', undefined, 1, why);
    }
  }

  private refused(subject: string, cause: Error): void {
    const message = `NATS refused the subscription to ${subject}: ${printable(cause.message)}. Grant the permission, or keep the id off the bridge with a filter.`;
    this.port.fault(new ChanmeshError('ERR_AUTH', message, { cause }));
  }
}
