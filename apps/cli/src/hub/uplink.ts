import { setTimeout as pause } from 'node:timers/promises';
import type { Kind, Logger } from '@chanmesh/router';
import { Backoff, systemClock } from '@chanmesh/router/base';
import { described } from '../failure.js';
import { stopping } from '../stopping.js';

const FIRST_PAUSE = 100;
const LONGEST_PAUSE = 5000;

/** A link or a bridge that has been made. From then on it reconnects by itself. */
export interface Connected {
  isUp(): boolean;
  /** Resolves if it ends for good, with the reason. */
  readonly closed: Promise<unknown>;
}

export interface UplinkPlan {
  readonly kind: 'dial' | 'nats';
  /** Without secrets. */
  readonly url: string;
  connect(): Promise<Connected>;
  /** Whether a failure to connect may pass by itself. */
  isOutage(thrown: unknown): boolean;
}

/** Something that the hub connects to, which may start later than the hub does. */
export class Uplink {
  private connected: Connected | undefined;

  constructor(
    readonly plan: UplinkPlan,
    private readonly log: Logger<Kind>,
  ) {}

  get up(): boolean {
    return this.connected?.isUp() ?? false;
  }

  /** Makes the first attempt. It rejects on a refusal; after an outage it goes on trying in the background. */
  async start(): Promise<void> {
    try {
      await this.connect();
    } catch (thrown) {
      if (stopping.aborted) return;
      if (!this.plan.isOutage(thrown)) throw thrown;
      this.log.warn(`Cannot reach ${this.plan.url} yet, and will keep trying: ${described(thrown)}`);
      void this.keepTrying();
    }
  }

  private async connect(): Promise<void> {
    this.connected = await this.plan.connect();
    void this.connected.closed.then((reason) => this.giveUp(reason ?? 'The other end closed the link.'));
  }

  private async keepTrying(): Promise<void> {
    const backoff = new Backoff(FIRST_PAUSE, LONGEST_PAUSE, systemClock);
    while (!stopping.aborted) {
      try {
        await pause(backoff.next(), undefined, { signal: stopping });
        await this.connect();
        return this.log.info(`Reached ${this.plan.url}.`);
      } catch (thrown) {
        if (!this.plan.isOutage(thrown)) return this.giveUp(thrown);
      }
    }
  }

  private giveUp(reason: unknown): void {
    if (!stopping.aborted) this.log.error(`Gave up on ${this.plan.url}: ${described(reason)}`);
  }
}
