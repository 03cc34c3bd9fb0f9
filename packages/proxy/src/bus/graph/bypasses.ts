import type { Adjacency } from '../adjacency.js';

interface BypassHost {
  /** Whether other links carry all that this one will. */
  hasBypass(link: Adjacency): boolean;
  gained(link: Adjacency): void;
  lost(link: Adjacency): void;
}

/**
 * The new links that cannot start to carry until an absent relay is back or given up. One that has a bypass counts as
 * ready meanwhile, so that its `dial` does not wait. It is no spare yet, so the loss of the bypass must be reported.
 */
export class Bypasses {
  private readonly stuck = new Map<Adjacency, boolean>();

  constructor(private readonly host: BypassHost) {}

  covers(link: Adjacency): boolean {
    return this.stuck.get(link) === true;
  }

  add(link: Adjacency): void {
    if (!this.stuck.has(link)) this.stuck.set(link, false);
    this.review();
  }

  delete(link: Adjacency): void {
    this.stuck.delete(link);
  }

  /** The graph has changed. */
  review(): void {
    const { stuck, host } = this;
    for (const [link, had] of stuck) {
      if (host.hasBypass(link) === had) continue;
      stuck.set(link, !had);
      if (had) host.lost(link);
      else host.gained(link);
    }
  }
}
