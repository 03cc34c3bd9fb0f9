import type { Listening, Site } from '../site.js';
import type { Name } from '../wire/subjects.js';

/** Receivers announce themselves under the first few literal tokens of what they subscribe to. */
const DEPTH = 3;

/** The subject on which a new receiver of `name` tells round-robin senders to ask again. */
export function arrivalSubject({ subjects }: Site, name: Name): string {
  const wildcard = name.findIndex((token) => token === '*' || token === '>');
  return subjects.control('rx', name.slice(0, Math.min(wildcard < 0 ? DEPTH : wildcard, DEPTH)));
}

/** Tells round-robin senders of new receivers that may match them. */
export class Arrivals {
  private readonly bySubject = new Map<string, { watchers: Set<() => void>; listening: Listening }>();

  constructor(private readonly site: Site) {}

  /** Calls `watcher` until the result is called. */
  watch(name: Name, watcher: () => void): () => void {
    const lengths = Array.from({ length: Math.min(name.length, DEPTH) + 1 }, (_, length) => length);
    const subjects = lengths.map((length) => arrivalSubject(this.site, name.slice(0, length)));
    for (const subject of subjects) this.watchersOf(subject).add(watcher);
    return () => {
      for (const subject of subjects) {
        const { watchers, listening } = this.bySubject.get(subject)!;
        watchers.delete(watcher);
        if (watchers.size === 0 && this.bySubject.delete(subject)) listening.stop();
      }
    };
  }

  private watchersOf(subject: string): Set<() => void> {
    const known = this.bySubject.get(subject);
    if (known) return known.watchers;
    const watchers = new Set<() => void>();
    const listening = this.site.listen(subject, undefined, () => watchers.forEach((watcher) => watcher()));
    this.bySubject.set(subject, { watchers, listening });
    return watchers;
  }
}
