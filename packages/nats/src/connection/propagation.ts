import type { Clock } from '@chanmesh/router/base';
import type { Publisher } from './publisher.js';

/** What other servers and bridges are allowed on top of a round trip to the nearest server, in milliseconds. */
export const GRACE = 10;

/** Waits for changes to spread. Only the nearest server confirms anything, so the rest are given a moment. */
export class Propagation {
  private changes = 0;
  private settledChanges = 0;

  constructor(
    private readonly clock: Clock,
    private readonly publisher: Pick<Publisher, 'confirm'>,
  ) {}

  /** There is something that other servers and bridges must follow. */
  changed(): void {
    this.changes++;
  }

  async settled(): Promise<void> {
    await this.publisher.confirm();
    const { changes } = this;
    if (changes === this.settledChanges) return;
    await new Promise<void>((resolve) => this.clock.after(GRACE, resolve));
    await this.publisher.confirm();
    await this.publisher.confirm();
    this.settledChanges = changes;
  }
}
