/** Lets loops sleep until something they depend on may have changed. */
export class Bell {
  private readonly sleepers = new Set<() => void>();

  /** Resolves at the next ring, or when `signal` aborts. */
  next(signal?: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      if (signal?.aborted) return resolve();
      const wake = (): void => {
        this.sleepers.delete(wake);
        signal?.removeEventListener('abort', wake);
        resolve();
      };
      this.sleepers.add(wake);
      signal?.addEventListener('abort', wake);
    });
  }

  ring(): void {
    for (const wake of [...this.sleepers]) wake();
  }
}
