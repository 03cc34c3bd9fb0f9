import type { Id } from '@chanmesh/router';
import { ChanmeshError } from '@chanmesh/router/base';
import type { Line, Outlet, Target } from '@chanmesh/router/extension';
import type { Site } from '../site.js';
import type { Account } from '../uplink.js';

/** What an outlet needs of its sender, which is the router's own or a leaf's. */
export interface Source {
  readonly id: Id;
  wake(): void;
}

const NO_TARGETS: ReadonlySet<Target> = new Set();

/** A sender's way to NATS. It keeps count of what the server may have missed. */
export abstract class BridgeOutlet<S extends Source = Source> implements Outlet, Account {
  targets = NO_TARGETS;
  searching = false;
  /** Called once it has closed. */
  onClosed: (() => void) | undefined;
  protected failure: ChanmeshError | undefined;

  constructor(
    protected readonly site: Site,
    readonly sender: S,
  ) {}

  /** The subjects that it publishes on. */
  abstract readonly subjects: readonly string[];

  get quiet(): boolean {
    return !this.searching && this.site.uplink.isClear(this);
  }

  hasRoom(): boolean {
    return true;
  }

  push(value: unknown): void;
  push(): void {
    throw new ChanmeshError('ERR_UNSUPPORTED', `${this.sender.id.toString()} is not a broadcast sender.`);
  }

  close(done: (error?: ChanmeshError) => void): void {
    void this.finish().then(() => {
      this.stop();
      this.onClosed?.();
      this.site.losses.raise();
      done(this.failure);
    });
  }

  /** The connection is back after an interruption. */
  resumed(): void {}

  /** The server refused a message on one of its subjects. */
  denied(why: string): void {
    this.report('ERR_AUTH', 1, `did not cross NATS: ${why}. Grant the permission, or filter the id out`);
  }

  lost(count: number, why: string): void {
    this.report('ERR_MESSAGES_LOST', count, `may not have crossed NATS: ${why}`);
  }

  /** Lets go of its timers and subscriptions. It may be called twice. */
  stop(): void {}

  /** Sends its last, and resolves when the server has read it. It may be called twice. */
  async finish(): Promise<void> {
    if (!this.site.uplink.isClear(this)) await this.site.uplink.confirm();
  }

  private report(code: 'ERR_AUTH' | 'ERR_MESSAGES_LOST', count: number, why: string): void {
    const { id } = this.sender;
    const message = `Messages on ${id.toString()} ${why}.`;
    this.failure ??= new ChanmeshError(code, message, { id: id.toString(), count });
    this.site.losses.add(code, id, count, why);
  }
}

/** Stands for receivers beyond NATS. */
export function natsTarget(
  site: Site,
  ready: () => boolean,
  push: Target['push'],
  lineFrom = noLine,
): Target {
  return {
    key: Math.floor(site.port.clock.random() * 2 ** 53),
    member: 'remote',
    get ready() {
      return ready();
    },
    push,
    lineFrom,
  };
}

export function noLine(): Line {
  throw new ChanmeshError('ERR_UNSUPPORTED', 'Only a call has a line for replies.');
}
