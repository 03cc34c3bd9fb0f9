import type { Clock } from '@chanmesh/router/base';
import type { Msg } from '@nats-io/nats-core';
import { ANSWER_TIMEOUT, type NatsPublisher } from '../connection/publisher.js';
import type { ReplyMux } from '../connection/reply-mux.js';
import type { NatsSubscription, NatsSubscriptions } from '../connection/subscriptions.js';
import { QUEUE, writeNotice } from '../wire/notices.js';
import type { Name, Subjects } from '../wire/subjects.js';

/** What a bridge says to round-robin senders for its receivers. `bridge` is its name. */
export class GroupClient {
  private readonly unannounced = new Set<string>();

  constructor(
    private readonly bridge: string,
    private readonly subjects: Subjects,
    private readonly subscriptions: NatsSubscriptions,
    private readonly publisher: Pick<NatsPublisher, 'state' | 'silent' | 'tell'>,
    private readonly replies: ReplyMux,
    private readonly clock: Clock,
  ) {}

  /** Has the senders that may match `names` ask for receivers again. */
  announce(names: readonly Name[]): void {
    const { unannounced } = this;
    if (unannounced.size === 0) {
      this.clock.defer(() => {
        for (const subject of unannounced) this.publisher.tell(subject, '');
        unannounced.clear();
      });
    }
    for (const name of names) unannounced.add(this.subjects.arrival(name));
  }

  join(serial: number, handler: (message: Msg) => void): NatsSubscription {
    return this.subscriptions.add(this.subjects.group(serial), QUEUE, handler);
  }

  /** Tells a sender how many of this bridge's receivers are in its group. */
  report(answerTo: string, count: number, reply?: string): void {
    this.publisher.tell(answerTo, writeNotice({ op: 'members', bridge: this.bridge, count }), { reply });
  }

  /** The last member to leave would lose messages on their way, so each waits until the sender has counted it out. */
  async leave(member: NatsSubscription, answerTo: string, remaining: number): Promise<void> {
    if (this.publisher.state === 'open' && !this.publisher.silent) {
      await new Promise<void>((resolve) => {
        const heard = (): void => {
          cancel();
          this.replies.close(reply);
          resolve();
        };
        const cancel = this.clock.after(ANSWER_TIMEOUT, heard);
        const reply = this.replies.open(heard);
        this.report(answerTo, remaining, reply);
      });
    }
    await member.drain();
  }
}
