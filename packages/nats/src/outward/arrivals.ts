import type { NatsSubscription, NatsSubscriptions } from '../connection/subscriptions.js';

/** Tells round-robin senders of new receivers that may match them. */
export class Arrivals {
  private readonly bySubject = new Map<
    string,
    { watchers: Set<() => void>; subscription: NatsSubscription }
  >();

  constructor(private readonly subscriptions: NatsSubscriptions) {}

  /** Calls `watcher` for each announcement on one of `subjects`, until the result is called. */
  watch(subjects: readonly string[], watcher: () => void): () => void {
    for (const subject of subjects) this.watchersOf(subject).add(watcher);
    return () => {
      for (const subject of subjects) {
        const { watchers, subscription } = this.bySubject.get(subject)!;
        watchers.delete(watcher);
        if (watchers.size === 0 && this.bySubject.delete(subject)) subscription.stop();
      }
    };
  }

  private watchersOf(subject: string): Set<() => void> {
    const known = this.bySubject.get(subject);
    if (known) return known.watchers;
    const watchers = new Set<() => void>();
    const subscription = this.subscriptions.add(subject, undefined, () =>
      watchers.forEach((watcher) => watcher()),
    );
    this.bySubject.set(subject, { watchers, subscription });
    return watchers;
  }
}
