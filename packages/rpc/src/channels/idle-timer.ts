import type { Clock } from '@chanmesh/router/base';

/** Fires once `touch` has not been called for `ms`. A touch costs no timer. */
export class IdleTimer {
  private touchedAt: number;
  private cancelTimer: () => void;

  constructor(
    private readonly clock: Clock,
    private readonly ms: number,
    private readonly fire: () => void,
  ) {
    this.touchedAt = clock.now();
    this.cancelTimer = clock.after(ms, () => this.check());
  }

  touch(): void {
    this.touchedAt = this.clock.now();
  }

  cancel(): void {
    this.cancelTimer();
  }

  private check(): void {
    const left = this.touchedAt + this.ms - this.clock.now();
    if (left > 0) this.cancelTimer = this.clock.after(Math.ceil(left), () => this.check());
    else this.fire();
  }
}
