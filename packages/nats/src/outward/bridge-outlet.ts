import type { Id } from '@chanmesh/router';
import { ChanmeshError, type Clock } from '@chanmesh/router/base';
import type { Outlet, Target } from '@chanmesh/router/extension';
import type { Payloads } from '../connection/payloads.js';
import type { LossReporter } from '../connection/ping-round.js';
import type { NatsPublisher } from '../connection/publisher.js';
import { noLine } from '../lines.js';
import type { Losses } from '../losses.js';
import { deniedReason, lostReason } from './reasons.js';

/** What an outlet needs of its sender, which is the router's own or a leaf's. */
export interface OutletSender {
  readonly id: Id;
  wake(): void;
}

/** What every outlet sends with. */
export interface Egress {
  readonly clock: Clock;
  readonly payloads: Payloads;
  readonly publisher: NatsPublisher;
  readonly losses: Losses;
}

const NO_TARGETS: ReadonlySet<Target> = new Set();

/** A sender's way to NATS. It keeps count of what the server may have missed. */
export abstract class BridgeOutlet<S extends OutletSender = OutletSender> implements Outlet, LossReporter {
  targets = NO_TARGETS;
  searching = false;
  private onClosed: (() => void) | undefined;
  protected readonly clock: Clock;
  protected readonly payloads: Payloads;
  protected readonly publisher: NatsPublisher;
  private readonly losses: Losses;
  private reports = 0;
  private firstFailure: ChanmeshError | undefined;

  constructor(
    { clock, payloads, publisher, losses }: Egress,
    protected readonly sender: S,
  ) {
    this.clock = clock;
    this.payloads = payloads;
    this.publisher = publisher;
    this.losses = losses;
  }

  /** How often it has had a loss to report. */
  get failures(): number {
    return this.reports;
  }

  get failure(): ChanmeshError | undefined {
    return this.firstFailure;
  }

  get quiet(): boolean {
    return !this.searching && this.publisher.isClear(this);
  }

  wakeWhenQuiet(): void {
    this.publisher.wakeAtNextAnswer(this.sender);
  }

  hasRoom(): boolean {
    return true;
  }

  push(value: unknown): void;
  push(): void {
    throw new ChanmeshError('ERR_UNSUPPORTED', `${this.sender.id.toString()} is not a broadcast sender.`);
  }

  whenClosed(then: () => void): void {
    this.onClosed = then;
  }

  close(done: (error?: ChanmeshError) => void): void {
    void this.finish().then(() => {
      this.stop();
      this.onClosed?.();
      this.losses.raise();
      done(this.failure);
    });
  }

  /** The connection is back after an interruption. */
  resumed(): void {}

  denied(why: string): void {
    this.report('ERR_AUTH', 1, deniedReason(why));
  }

  lost(count: number, why: string): void {
    this.report('ERR_MESSAGES_LOST', count, lostReason(why));
  }

  /** Lets go of its timers and subscriptions. It may be called twice. */
  stop(): void {}

  /** Sends its last, and resolves when the server has read it. It may be called twice. */
  async finish(): Promise<void> {
    if (!this.publisher.isClear(this)) await this.publisher.confirm();
  }

  private report(code: 'ERR_AUTH' | 'ERR_MESSAGES_LOST', count: number, why: string): void {
    const { id } = this.sender;
    const message = `Messages on ${id.toString()} ${why}.`;
    this.reports++;
    this.firstFailure ??= new ChanmeshError(code, message, { id: id.toString(), count });
    this.losses.add(code, id, count, why);
  }
}

/** Stands for receivers beyond NATS. */
export function natsTarget(
  clock: Clock,
  ready: () => boolean,
  push: Target['push'],
  lineFrom = noLine,
): Target {
  return {
    key: Math.floor(clock.random() * 2 ** 53),
    member: 'remote',
    get ready() {
      return ready();
    },
    push,
    lineFrom,
  };
}
