import type { Clock } from '@chanmesh/router/base';

/** Items that all last equally long, under one timer. The timer does not keep the process alive. */
export class Expiry<T> {
  private readonly deadlines = new Map<T, number>();
  private cancel: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly lifetime: number,
    private readonly expired: (item: T) => void,
  ) {}

  get size(): number {
    return this.deadlines.size;
  }

  items(): T[] {
    return [...this.deadlines.keys()];
  }

  /** Adds the item, or starts its time anew. */
  renew(item: T): void {
    this.deadlines.delete(item);
    this.deadlines.set(item, this.clock.now() + this.lifetime);
    this.cancel ??= this.clock.after(this.lifetime, () => this.check(), true);
  }

  delete(item: T): boolean {
    return this.deadlines.delete(item);
  }

  /** There must be one. */
  expireOldest(): void {
    const item = this.deadlines.keys().next().value as T;
    this.deadlines.delete(item);
    this.expired(item);
  }

  clear(): void {
    this.deadlines.clear();
    this.cancel?.();
    this.cancel = undefined;
  }

  private check(): void {
    const now = this.clock.now();
    for (const [item, deadline] of this.deadlines) {
      if (deadline > now) {
        this.cancel = this.clock.after(deadline - now, () => this.check(), true);
        return;
      }
      this.deadlines.delete(item);
      this.expired(item);
    }
    this.cancel = undefined;
  }
}
