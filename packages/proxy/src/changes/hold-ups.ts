import type { Id } from '@chanmesh/router';
import type { Clock } from '@chanmesh/router/base';

/** A peer for which senders wait most of one period is named in the log, at most once in `QUIET`. Milliseconds. */
const PERIOD = 1000;
const QUIET = 60_000;
const MAX_NAMED = 16;

/** The broadcast senders that wait for receivers behind one link to make room. */
export class HoldUps {
  private readonly waiting = new Set<{ readonly id: Id }>();
  private earlier = 0;
  private since = 0;
  private latest: Id | undefined;
  private warnedAt = -Infinity;
  private cancel: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly warn: (id: Id) => void,
  ) {}

  /** For how many milliseconds any has waited. */
  get total(): number {
    return this.earlier + (this.waiting.size > 0 ? this.clock.now() - this.since : 0);
  }

  /** Some of the ids that wait now, or did within the last period. */
  ids(): string[] {
    const ids = new Set(this.latest ? [this.latest.toString()] : []);
    for (const { id } of this.waiting) if (ids.add(id.toString()).size >= MAX_NAMED) break;
    return [...ids];
  }

  add(route: { readonly id: Id }): void {
    if (this.waiting.size === 0) this.since = this.clock.now();
    this.waiting.add(route);
    this.latest = route.id;
    if (!this.cancel) this.watch();
  }

  delete(route: { readonly id: Id }): void {
    if (this.waiting.delete(route) && this.waiting.size === 0) this.earlier += this.clock.now() - this.since;
  }

  stop(): void {
    this.cancel?.();
  }

  private watch(): void {
    const { clock, total: before } = this;
    const look = (): void => {
      const waited = this.total - before;
      this.cancel = undefined;
      if (waited >= PERIOD / 2 && clock.now() - this.warnedAt >= QUIET) {
        this.warnedAt = clock.now();
        this.warn(this.latest!);
      }
      if (waited > 0 || this.waiting.size > 0) this.watch();
      else this.latest = undefined;
    };
    this.cancel = clock.after(PERIOD, look, true);
  }
}
