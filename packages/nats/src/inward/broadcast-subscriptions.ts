import type { Msg } from '@nats-io/nats-core';
import type { Propagation } from '../connection/propagation.js';
import type { NatsSubscription, NatsSubscriptions } from '../connection/subscriptions.js';
import { readNotice } from '../wire/notices.js';
import { keyOf, type Name, type Subjects } from '../wire/subjects.js';
import type { BroadcastReader } from './broadcast-reader.js';
import type { QueueGroups } from './queue-groups.js';

interface Entry {
  readonly name: Name;
  readonly reader: BroadcastReader;
  readonly subscriptions: NatsSubscription[];
  users: number;
}

/** For each name, a subscription to its broadcasts and one to its senders' notices, shared by all that want it. */
export class BroadcastSubscriptions {
  private readonly byKey = new Map<string, Entry>();
  /** How many of the names begin with each token, with `*` for either wildcard. */
  private readonly roots = new Map<string, number>();
  private listening = false;

  constructor(
    private readonly subjects: Subjects,
    private readonly subscriptions: NatsSubscriptions,
    private readonly propagation: Propagation,
    private readonly joiners: readonly Pick<QueueGroups, 'onOpen' | 'onShut'>[],
    private readonly readerFor: (key: string) => BroadcastReader,
  ) {}

  /** Until this, only notices are subscribed to. */
  listen(): void {
    this.listening = true;
    if (this.byKey.size > 0) this.propagation.changed();
    for (const entry of this.byKey.values()) this.subscribe(entry);
  }

  /** Whether a message on `subject` may come back through one of them. */
  covers(subject: string): boolean {
    const { roots } = this;
    return roots.size > 0 && (roots.has('*') || roots.has(this.subjects.rootOf(subject)));
  }

  retain(names: readonly Name[]): void {
    this.propagation.changed();
    for (const name of names) (this.byKey.get(keyOf(name)) ?? this.add(name)).users++;
  }

  release(names: readonly Name[]): void {
    for (const key of names.map(keyOf)) {
      const entry = this.byKey.get(key)!;
      if (--entry.users > 0) continue;
      this.byKey.delete(key);
      this.countRoot(entry.name, -1);
      for (const subscription of entry.subscriptions) subscription.stop();
    }
  }

  private add(name: Name): Entry {
    const reader = this.readerFor(keyOf(name));
    const entry: Entry = { name, reader, subscriptions: [], users: 0 };
    const onNotice = (message: Msg): void => this.onNotice(message, reader);
    this.byKey.set(keyOf(name), entry);
    this.countRoot(name, 1);
    if (this.listening) this.subscribe(entry);
    entry.subscriptions.push(this.subscriptions.add(this.subjects.control('tx', name), undefined, onNotice));
    return entry;
  }

  private countRoot([first]: Name, change: 1 | -1): void {
    const root = first === '>' ? '*' : first!;
    const count = (this.roots.get(root) ?? 0) + change;
    if (count > 0) this.roots.set(root, count);
    else this.roots.delete(root);
  }

  private subscribe({ name, reader, subscriptions }: Entry): void {
    const subject = this.subjects.data(name);
    // Without a wildcard, each message's subject need not be decoded.
    const only = name.includes('*') || name.includes('>') ? undefined : subject;
    const read = (message: Msg): void => reader.read(only ?? message.subject, message);
    subscriptions.push(this.subscriptions.add(subject, undefined, read));
  }

  private onNotice(message: Msg, reader: BroadcastReader): void {
    const notice = readNotice(message);
    if (notice?.op === 'end') return reader.ended(notice.head, notice.count);
    for (const groups of this.joiners) {
      if (notice?.op === 'open')
        groups.onOpen(notice, this.subjects.nameIn(message.subject, 'tx'), message.reply);
      else if (notice?.op === 'shut') groups.onShut(notice.serial);
    }
  }
}
