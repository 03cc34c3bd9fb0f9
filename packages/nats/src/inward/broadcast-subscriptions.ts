import type { Msg } from '@nats-io/nats-core';
import type { Propagation } from '../connection/propagation.js';
import type { NatsSubscription, Subscriptions } from '../connection/subscriptions.js';
import { readNotice } from '../wire/notices.js';
import type { Name, Subjects } from '../wire/subjects.js';
import type { BroadcastReader } from './broadcast-reader.js';
import type { QueueGroups } from './queue-groups.js';

/** For each name, a subscription to its broadcasts and one to its senders' notices, shared by all that want it. */
export class BroadcastSubscriptions {
  private readonly byKey = new Map<string, { users: number; readonly pair: NatsSubscription[] }>();

  constructor(
    private readonly subjects: Subjects,
    private readonly subscriptions: Subscriptions,
    private readonly propagation: Propagation,
    private readonly groups: Pick<QueueGroups, 'onOpen' | 'onShut'>,
    private readonly readerFor: (key: string) => BroadcastReader,
  ) {}

  retain(names: readonly Name[]): void {
    this.propagation.changed();
    for (const name of names) {
      const key = name.join('.');
      const entry = this.byKey.get(key) ?? { users: 0, pair: this.subscribe(name, this.readerFor(key)) };
      this.byKey.set(key, entry);
      entry.users++;
    }
  }

  release(names: readonly Name[]): void {
    for (const name of names) {
      const key = name.join('.');
      const entry = this.byKey.get(key)!;
      if (--entry.users > 0) continue;
      this.byKey.delete(key);
      for (const subscription of entry.pair) subscription.stop();
    }
  }

  private subscribe(name: Name, reader: BroadcastReader): NatsSubscription[] {
    const { subjects, subscriptions } = this;
    const subject = subjects.data(name);
    // Without a wildcard, each message's subject need not be decoded.
    const only = name.includes('*') || name.includes('>') ? undefined : subject;
    return [
      subscriptions.add(subject, undefined, (message) => reader.read(only ?? message.subject, message)),
      subscriptions.add(subjects.control('tx', name), undefined, (message) => this.onNotice(message, reader)),
    ];
  }

  private onNotice(message: Msg, reader: BroadcastReader): void {
    const notice = readNotice(message);
    if (notice?.op === 'open')
      this.groups.onOpen(notice, this.subjects.nameIn(message.subject, 'tx'), message.reply);
    else if (notice?.op === 'shut') this.groups.onShut(notice.serial);
    else if (notice?.op === 'end') reader.ended(notice.head, notice.count);
  }
}
