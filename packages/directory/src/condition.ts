import type { Clock } from '@chanmesh/router/base';

/** Lets loops sleep until something they depend on may have changed. */
export class Condition {
  private readonly waiters = new Set<() => void>();

  /** Resolves at the next `notifyAll`, or when `signal` aborts. */
  wait(signal?: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      if (signal?.aborted) return resolve();
      const wake = (): void => {
        this.waiters.delete(wake);
        signal?.removeEventListener('abort', wake);
        resolve();
      };
      this.waiters.add(wake);
      signal?.addEventListener('abort', wake);
    });
  }

  /** Like `wait`, but after `ms` it wakes everybody. */
  async waitAtMost(clock: Clock, ms: number, signal?: AbortSignal): Promise<void> {
    const cancel = clock.after(ms, () => this.notifyAll());
    await this.wait(signal);
    cancel();
  }

  notifyAll(): void {
    for (const wake of [...this.waiters]) wake();
  }
}
