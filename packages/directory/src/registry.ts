import { ChanmeshError, type Clock } from '@chanmesh/router/base';
import { quoted, sameUrls } from './names.js';

interface Entry {
  readonly urls: readonly string[];
  readonly owner: string;
  readonly cancelExpiry: () => void;
}

/** The names that are held now, and who watches them. */
export class Registry {
  private readonly entries = new Map<string, Entry>();
  private readonly watchers = new Map<string, Set<() => void>>();

  constructor(
    private readonly clock: Clock,
    private readonly maxNames: number,
  ) {}

  lookup(name: string): readonly string[] | undefined {
    return this.entries.get(name)?.urls;
  }

  /** Takes a free name, or renews one that `owner` holds. */
  register(name: string, urls: readonly string[], owner: string, ttl: number): void {
    const held = this.entries.get(name);
    if (held && held.owner !== owner) {
      const message = `The name ${quoted(name)} is in use. Choose another, or wait until its holder closes or its lease runs out.`;
      throw new ChanmeshError('ERR_NAME_TAKEN', message);
    }
    if (!held && this.entries.size >= this.maxNames) {
      const message = `The directory holds its limit of ${this.maxNames} names. Release some, or raise maxNames.`;
      throw new ChanmeshError('ERR_LIMIT', message);
    }
    held?.cancelExpiry();
    const cancelExpiry = this.clock.after(ttl, () => this.unregister(name, owner), true);
    this.entries.set(name, { urls, owner, cancelExpiry });
    if (!sameUrls(held?.urls, urls)) this.changed(name);
  }

  unregister(name: string, owner: string): void {
    const held = this.entries.get(name);
    if (held?.owner !== owner) return;
    held.cancelExpiry();
    this.entries.delete(name);
    this.changed(name);
  }

  /** Calls `watcher` at each change of `name`, until the result is called. */
  watch(name: string, watcher: () => void): () => void {
    const watchers = this.watchers.get(name) ?? new Set();
    this.watchers.set(name, watchers.add(watcher));
    return () => {
      if (watchers.delete(watcher) && watchers.size === 0) this.watchers.delete(name);
    };
  }

  clear(): void {
    for (const entry of this.entries.values()) entry.cancelExpiry();
    this.entries.clear();
  }

  private changed(name: string): void {
    for (const watcher of this.watchers.get(name) ?? []) watcher();
  }
}
