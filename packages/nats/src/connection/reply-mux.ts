import type { Msg } from '@nats-io/nats-core';
import type { NatsSubscription, NatsSubscriptions } from './subscriptions.js';

/** Many reply subjects under `root`, served by one subscription. */
export class ReplyMux {
  private readonly handlers = new Map<string, (message: Msg) => void>();
  private subscription: NatsSubscription | undefined;
  private lastNumber = 0;

  constructor(
    private readonly subscriptions: NatsSubscriptions,
    private readonly root: string,
  ) {}

  /** Returns a new subject whose messages go to `handler`. More tokens may be added to it. */
  open(handler: (message: Msg) => void): string {
    const { root, handlers } = this;
    this.subscription ??= this.subscriptions.add(`${root}>`, undefined, (message) => {
      const { subject } = message;
      const end = subject.indexOf('.', root.length);
      handlers.get(end < 0 ? subject : subject.slice(0, end))?.(message);
    });
    const subject = root + (++this.lastNumber).toString(36);
    handlers.set(subject, handler);
    return subject;
  }

  close(subject: string): void {
    this.handlers.delete(subject);
  }

  clear(): void {
    this.handlers.clear();
  }
}
