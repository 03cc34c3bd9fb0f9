import { broadcast, type Id } from '@chanmesh/router';
import type { SenderPort } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import { BroadcastOrigin } from '../channels/broadcast-origin.js';
import type { Channels } from '../channels/channels.js';

/** What a bridge receives on one id, as a stream that only leaves are offered. To them it looks like `publish`. */
export class BridgeSender implements SenderPort {
  readonly broadcast = true;
  readonly transient = true;
  readonly duplex = false;
  readonly retries = false;
  readonly dispatch = broadcast;
  readonly delivering = undefined;
  readonly queued = 0;
  private readonly origin: BroadcastOrigin;
  private held = false;
  private waiter: { wake(): void } | undefined;

  constructor(
    channels: Channels,
    readonly id: Id,
    leaves: ReadonlySet<PeerLink>,
    private readonly closed: () => void,
  ) {
    this.origin = new BroadcastOrigin(channels.context, this, leaves);
    channels.addSender(this, this.origin);
  }

  get room(): number {
    return !this.held && this.origin.hasRoom() ? 1 : 0;
  }

  /** Whether it could be closed and made anew without reordering anything. */
  get quiet(): boolean {
    return this.origin.quiet;
  }

  /** `waits` returns whether earlier messages are still under way, and if so calls its argument once they are not. */
  holdUntil(waits: (then: () => void) => boolean): void {
    this.held = waits(() => {
      this.held = false;
      this.wake();
    });
  }

  /** Throws if the value cannot cross the links. */
  push(value: unknown): void {
    this.origin.push(value);
  }

  whenRoom(waiter: { wake(): void }): void {
    this.waiter = waiter;
  }

  stopWaiting(): void {
    this.waiter = undefined;
  }

  /** The neighbour is a leaf no longer. */
  exclude(link: PeerLink): void {
    this.origin.exclude(link);
  }

  /** What it loses is raised as a fault. */
  close(): void {
    const close = (): void => this.origin.close(this.closed);
    if (!this.origin.afterSearch(close)) close();
  }

  wake(): void {
    const { waiter } = this;
    this.waiter = undefined;
    waiter?.wake();
  }

  audienceChanged(): void {
    this.wake();
  }

  afterQueued(done: () => void): void {
    done();
  }

  addOutlet(): void {}

  removeOutlet(): void {}
}
