import { Backoff, ChanmeshError, detached, messageOf, printable } from '@chanmesh/router/base';
import type { RouterPort } from '@chanmesh/router/extension';
import type { Msg, NatsConnection, Subscription } from '@nats-io/nats-core';
import type { Losses } from '../losses.js';
import type { Denial } from './denials.js';
import { ANSWER_TIMEOUT, type NatsPublisher } from './publisher.js';

export interface NatsSubscription {
  stop(): void;
  /** Stops once what the server has already sent has arrived. */
  drain(): Promise<void>;
}

interface Wanted {
  readonly subject: string;
  readonly queue: string | undefined;
  readonly handler: (message: Msg) => void;
  /** Absent while it is denied and waits for its next try. */
  inner: Subscription | undefined;
}

const STOPPED: NatsSubscription = { stop: () => undefined, drain: () => Promise.resolve() };
/** The pauses before denied subscriptions are tried again, in milliseconds. */
const FIRST_RETRY = 250;
const LONGEST_RETRY = 2000;

/** The bridge's subscriptions on a connection that may also carry its owner's. Denied ones are tried until they work. */
export class NatsSubscriptions {
  private readonly bySubject = new Map<string, Wanted[]>();
  /** Those for which a fault has been raised, and that are not known to work again. */
  private readonly refused = new Set<Wanted>();
  private readonly backoff: Backoff;
  private cancelRetry: (() => void) | undefined;

  constructor(
    private readonly connection: NatsConnection,
    private readonly publisher: Pick<NatsPublisher, 'state' | 'confirm' | 'confirmWithin'>,
    private readonly losses: Losses,
    private readonly port: Pick<RouterPort, 'clock' | 'fault' | 'log'>,
  ) {
    this.backoff = new Backoff(FIRST_RETRY, LONGEST_RETRY, port.clock);
  }

  add(subject: string, queue: string | undefined, handler: (message: Msg) => void): NatsSubscription {
    if (!this.usable) return STOPPED;
    const wanted: Wanted = { subject, queue, handler, inner: undefined };
    if (!this.bySubject.get(subject)?.push(wanted)) this.bySubject.set(subject, [wanted]);
    this.subscribe(wanted);
    return { stop: () => this.stop(wanted), drain: () => this.drain(wanted) };
  }

  /** The subject may be one of the owner's. */
  denied({ subject, queue, sid }: Extract<Denial, { operation: 'subscribe' }>, cause: Error): void {
    for (const wanted of [...(this.bySubject.get(subject) ?? [])]) {
      if (sid === undefined ? wanted.queue === queue : wanted.inner?.getID() === sid)
        this.refuse(wanted, cause);
    }
  }

  close(): void {
    this.cancelRetry?.();
    for (const wanted of [...this.bySubject.values()].flat()) this.stop(wanted);
  }

  private get usable(): boolean {
    const { publisher, connection } = this;
    return publisher.state !== 'closed' && !connection.isClosed() && !connection.isDraining();
  }

  private subscribe(wanted: Wanted): void {
    const { subject, queue, handler } = wanted;
    wanted.inner = this.connection.subscribe(subject, {
      queue,
      callback: (error, message) => (error ? this.refuse(wanted, error) : this.handle(handler, message)),
    });
  }

  private stop(wanted: Wanted): void {
    const others = this.bySubject.get(wanted.subject)?.filter((other) => other !== wanted) ?? [];
    if (others.length > 0) this.bySubject.set(wanted.subject, others);
    else this.bySubject.delete(wanted.subject);
    this.refused.delete(wanted);
    this.unsubscribe(wanted);
  }

  private unsubscribe(wanted: Wanted): void {
    wanted.inner?.unsubscribe();
    wanted.inner = undefined;
  }

  private async drain(wanted: Wanted): Promise<void> {
    this.refused.delete(wanted);
    if (this.publisher.state === 'open') wanted.inner?.drain().catch(() => undefined);
    await this.publisher.confirmWithin(ANSWER_TIMEOUT);
    this.stop(wanted);
  }

  /** An error that reached the client would stop it reading from its connection. */
  private handle(handler: (message: Msg) => void, message: Msg): void {
    try {
      // The connection calls back in the async context in which it was opened, which may be some request's.
      detached(() => handler(message));
    } catch (error) {
      const why = `from NATS could not be handled: ${messageOf(error)}`;
      this.losses.add('ERR_PROTOCOL', undefined, 1, why);
    }
  }

  private refuse(wanted: Wanted, cause: Error): void {
    if (!wanted.inner) return;
    const { refused, backoff, port } = this;
    this.unsubscribe(wanted);
    if (refused.size === 0) backoff.reset();
    this.cancelRetry ??= port.clock.after(backoff.next(), () => void this.retry(), true);
    if (refused.has(wanted)) return;
    refused.add(wanted);
    const message = `NATS refused the subscription to ${wanted.subject}: ${printable(cause.message)}. Grant the permission, or keep the id off the bridge with a filter.`;
    port.fault(new ChanmeshError('ERR_AUTH', message, { cause }));
  }

  private async retry(): Promise<void> {
    const { refused } = this;
    this.cancelRetry = undefined;
    if (!this.usable) return;
    const tried = [...refused].filter(({ inner }) => !inner);
    for (const wanted of tried) this.subscribe(wanted);
    const attempts = tried.map(({ inner }) => inner);
    // The server refuses before it answers.
    await this.publisher.confirm();
    for (const [index, wanted] of tried.entries()) {
      if (wanted.inner === attempts[index] && refused.delete(wanted))
        this.port.log('info', `NATS now allows the subscription to ${wanted.subject}`);
    }
  }
}
