import { ChanmeshError, messageOf, printable } from '@chanmesh/router/base';
import type { RouterPort } from '@chanmesh/router/extension';
import type { Msg, NatsConnection } from '@nats-io/nats-core';
import type { Losses } from '../losses.js';
import { ANSWER_TIMEOUT, type Publisher } from './publisher.js';

export interface NatsSubscription {
  stop(): void;
  /** Stops once what the server has already sent has arrived. */
  drain(): Promise<void>;
}

const STOPPED: NatsSubscription = { stop: () => undefined, drain: () => Promise.resolve() };

/** The bridge's subscriptions on a connection that may also carry its owner's. */
export class Subscriptions {
  private readonly active = new Set<NatsSubscription>();

  constructor(
    private readonly connection: NatsConnection,
    private readonly publisher: Pick<Publisher, 'state' | 'confirmWithin'>,
    private readonly losses: Losses,
    private readonly port: Pick<RouterPort, 'fault'>,
  ) {}

  add(subject: string, queue: string | undefined, handler: (message: Msg) => void): NatsSubscription {
    const { connection, publisher, active } = this;
    if (publisher.state === 'closed' || connection.isClosed() || connection.isDraining()) return STOPPED;
    const inner = connection.subscribe(subject, {
      queue,
      callback: (error, message) => (error ? this.refused(subject, error) : this.handle(handler, message)),
    });
    const stop = (): void => void (active.delete(subscription) && inner.unsubscribe());
    const drain = async (): Promise<void> => {
      if (publisher.state === 'open') inner.drain().catch(() => undefined);
      await publisher.confirmWithin(ANSWER_TIMEOUT);
      stop();
    };
    const subscription = { stop, drain };
    active.add(subscription);
    return subscription;
  }

  close(): void {
    for (const subscription of [...this.active]) subscription.stop();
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
