import type { Id } from '@chanmesh/router';
import { ChanmeshError, Queue } from '@chanmesh/router/base';
import type { PublishOptions } from '@nats-io/nats-core';
import type { Payload } from './payloads.js';
import type { LossReporter } from './ping-round.js';
import type { NatsPublisher } from './publisher.js';

const MAX_MESSAGES = 1_000_000;
const MAX_BYTES = 512 * 2 ** 20;

interface Waiting {
  readonly reporter: LossReporter;
  readonly subject: string;
  readonly data: Payload;
  readonly options: PublishOptions | undefined;
}

/** What was published while the window was full, in order. It goes before any sender's, so no stream overtakes it. */
export class NatsBacklog {
  private readonly waiting = new Queue<Waiting | (() => void)>();
  private messages = 0;
  private bytes = 0;

  constructor(private readonly publisher: Pick<NatsPublisher, 'hasRoomFirst' | 'send'>) {}

  get length(): number {
    return this.messages;
  }

  /** Throws if no more may wait. */
  checkRoom(id: Id): void {
    if (this.messages < MAX_MESSAGES && this.bytes < MAX_BYTES) return;
    const message = `Cannot publish on ${id.toString()}: too much waits for NATS. Await caughtUp when publish returns false, or await a sender's send.`;
    throw new ChanmeshError('ERR_OVERFLOW', message, { id: id.toString() });
  }

  /** Returns `false` if the message has to wait. */
  add(reporter: LossReporter, subject: string, data: Payload, options?: PublishOptions): boolean {
    if (this.waiting.length === 0 && this.publisher.hasRoomFirst(this)) {
      this.publisher.send(reporter, subject, data, options);
      return true;
    }
    this.waiting.push({ reporter, subject, data, options });
    this.messages++;
    this.bytes += subject.length + data.length;
    return false;
  }

  /** Calls `then` once what waits now is in the window, or has been given up. */
  afterWaiting(then: () => void): void {
    if (this.waiting.length === 0) then();
    else this.waiting.push(then);
  }

  wake(): void {
    const { waiting, publisher } = this;
    while (waiting.length > 0 && (typeof waiting.first === 'function' || publisher.hasRoomFirst(this))) {
      const next = waiting.shift();
      if (typeof next === 'function') {
        next();
        continue;
      }
      this.messages--;
      this.bytes -= next.subject.length + next.data.length;
      publisher.send(next.reporter, next.subject, next.data, next.options);
    }
  }
}
