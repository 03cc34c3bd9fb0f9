/**
 * Asks whether something still lags. If it does, `wake` is called once, when that may have changed, and the result
 * calls that off.
 */
export type Lag = (wake: () => void) => (() => void) | undefined;

/** Those who wait for the next change of something. Each is woken once. */
export class Waiters {
  private readonly waiting = new Set<() => void>();

  /** The result calls the wait off. */
  add(wake: () => void): () => void {
    this.waiting.add(wake);
    return () => this.waiting.delete(wake);
  }

  wake(): void {
    if (this.waiting.size === 0) return;
    const woken = [...this.waiting];
    this.waiting.clear();
    for (const wake of woken) wake();
  }
}
