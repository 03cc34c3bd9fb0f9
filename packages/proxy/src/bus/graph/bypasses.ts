import type { Adjacency } from '../adjacency.js';

interface BypassHost {
  /** Whether other links carry all that this one will. */
  hasBypass(link: Adjacency): boolean;
  gained(link: Adjacency): void;
  /** Told as a time with no bypass begins, and again as it ends, for the subscriptions made meanwhile. */
  lost(link: Adjacency): void;
}

/**
 * The new links that cannot start to carry until an absent relay is back or given up. One that has a bypass counts as
 * ready meanwhile, so that its `dial` does not wait. It is no spare yet, so the loss of the bypass must be reported.
 */
export class Bypasses {
  private readonly stuck = new Map<Adjacency, 'waiting' | 'bypassed' | 'exposed'>();

  constructor(private readonly host: BypassHost) {}

  covers(link: Adjacency): boolean {
    return this.stuck.get(link) === 'bypassed';
  }

  add(link: Adjacency): void {
    if (!this.stuck.has(link)) this.stuck.set(link, 'waiting');
    this.review();
  }

  delete(link: Adjacency): void {
    const exposed = this.stuck.get(link) === 'exposed';
    this.stuck.delete(link);
    if (exposed) this.host.lost(link);
  }

  /** The graph has changed. */
  review(): void {
    const { stuck, host } = this;
    for (const [link, before] of stuck) {
      const has = host.hasBypass(link);
      if (has === (before === 'bypassed')) continue;
      stuck.set(link, has ? 'bypassed' : 'exposed');
      if (before === 'waiting') host.gained(link);
      else host.lost(link);
    }
  }
}
