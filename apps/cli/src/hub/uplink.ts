import type { Kind, Logger } from '@chanmesh/router';
import { described } from '../failure.js';
import { stopping } from '../stopping.js';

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
  /** With `wait`, it keeps trying until it is refused or the hub stops. */
  connect(wait: boolean): Promise<Connected>;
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

  /** Makes the first attempt. It rejects on a refusal; after an outage it waits in the background. */
  async start(): Promise<void> {
    const { plan, log } = this;
    try {
      await this.connect(false);
    } catch (thrown) {
      if (stopping.aborted) return;
      if (!plan.isOutage(thrown)) throw thrown;
      log.warn(`Cannot reach ${plan.url} yet, and will keep trying: ${described(thrown)}`);
      this.connect(true).then(
        () => log.info(`Reached ${plan.url}.`),
        (refusal: unknown) => this.giveUp(refusal),
      );
    }
  }

  private async connect(wait: boolean): Promise<void> {
    this.connected = await this.plan.connect(wait);
    void this.connected.closed.then((reason) => this.giveUp(reason ?? 'The other end closed the link.'));
  }

  private giveUp(reason: unknown): void {
    if (!stopping.aborted) this.log.error(`Gave up on ${this.plan.url}: ${described(reason)}`);
  }
}
