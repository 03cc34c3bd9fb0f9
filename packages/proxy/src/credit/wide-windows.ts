import type { Clock } from '@chanmesh/router/base';

const MAX_WIDE = 32;
/** A wide window that has carried nothing for this long may be given to another feed, in milliseconds. */
const IDLE = 1000;

interface Narrowable {
  narrow(): void;
}

/** Shares one link's memory: only so many of its feeds have a full window at once, and those are the busy ones. */
export class WideWindows {
  /** With the time of last use, the longest unused first. */
  private readonly wide = new Map<Narrowable, number>();

  constructor(private readonly clock: Clock) {}

  /** Asks for a full window, or says that one is in use. Returns whether the feed has it. */
  claim(feed: Narrowable): boolean {
    const now = this.clock.now();
    if (!this.wide.delete(feed) && this.wide.size >= MAX_WIDE) {
      const [oldest, lastUse] = this.wide.entries().next().value!;
      if (now - lastUse < IDLE) return false;
      this.wide.delete(oldest);
      oldest.narrow();
    }
    this.wide.set(feed, now);
    return true;
  }

  release(feed: Narrowable): void {
    this.wide.delete(feed);
  }
}
