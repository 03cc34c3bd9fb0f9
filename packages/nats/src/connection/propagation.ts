import type { Clock } from '@chanmesh/router/base';
import { ANSWER_TIMEOUT, type NatsPublisher } from './publisher.js';

/** What other servers and bridges are allowed on top of a round trip to the nearest server, in milliseconds. */
export const GRACE = 10;

/** Waits for changes to spread. Only the nearest server confirms anything, so the rest are given a moment. */
export class Propagation {
  private changes = 0;
  private settledChanges = 0;
  /** Stands for the changes of this turn. */
  private soon: Promise<void> | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly publisher: Pick<NatsPublisher, 'state' | 'confirm'>,
  ) {}

  /** There is something that other servers and bridges must follow. */
  changed(): void {
    this.changes++;
  }

  /** Like `settled`, but absent if there is nothing to wait for or no connection, and over within `ANSWER_TIMEOUT`. */
  spreading(): Promise<void> | undefined {
    const { clock } = this;
    if (this.changes === this.settledChanges || this.publisher.state !== 'open') return undefined;
    return (this.soon ??= new Promise((resolve) =>
      clock.defer(() => {
        const cancel = clock.after(ANSWER_TIMEOUT, resolve);
        this.soon = undefined;
        void this.settled().then(cancel).then(resolve);
      }),
    ));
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
