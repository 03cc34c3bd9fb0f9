import type { Runtime } from '../changes/runtime.js';

/** News for no more links than this is never put off. */
const FEW_LINKS = 64;
/** In milliseconds. A write to a socket takes about a tenth of the first. */
const REST_FOR_EACH = 0.25;
const LONGEST_REST = 250;

interface Outlet {
  flush(): void;
}

/**
 * Decides when links are sent the news that nobody waits for. A change in a large room costs a write on every link, so
 * those links then rest, and get all that has changed meanwhile in one write.
 */
export class Pacer {
  private readonly due = new Set<Outlet>();
  /** For each, whether it has news. */
  private readonly resting = new Map<Outlet, boolean>();

  constructor(private readonly runtime: Runtime) {}

  soon(outlet: Outlet): void {
    if (this.resting.has(outlet)) this.resting.set(outlet, true);
    else if (this.due.add(outlet).size === 1) this.runtime.scheduler.soon(this);
  }

  flush(): void {
    const outlets = [...this.due];
    this.due.clear();
    if (outlets.length > FEW_LINKS) this.rest(outlets);
    for (const outlet of outlets) outlet.flush();
  }

  private rest(outlets: readonly Outlet[]): void {
    const { resting } = this;
    for (const outlet of outlets) resting.set(outlet, false);
    this.runtime.clock.after(Math.min(LONGEST_REST, REST_FOR_EACH * outlets.length), () => {
      for (const outlet of outlets) {
        const hasNews = resting.get(outlet);
        resting.delete(outlet);
        if (hasNews) this.soon(outlet);
      }
    });
  }
}
