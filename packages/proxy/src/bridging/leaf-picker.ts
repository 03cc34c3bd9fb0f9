import { type Id, roundRobin } from '@chanmesh/router';
import type { SenderPort, Target } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import type { Channels } from '../channels/channels.js';
import { PickOrigin } from '../channels/pick-origin.js';

/** A bridge's way to the leaves' receivers, or with `duplex` their servers, for messages on one id that go to one of them. */
export class LeafPicker implements SenderPort {
  readonly broadcast = false;
  readonly transient = true;
  readonly retries = false;
  readonly dispatch = roundRobin;
  readonly delivering = undefined;
  readonly queued = 0;
  private readonly origin: PickOrigin;

  /** `changed` is called when `targets` or `searching` has changed, or a target may be ready again. */
  constructor(
    channels: Channels,
    readonly id: Id,
    readonly duplex: boolean,
    leaves: ReadonlySet<PeerLink>,
    private readonly events: { changed(): void; closed(): void },
  ) {
    this.origin = new PickOrigin(channels.context, this, leaves);
    channels.addSender(this, this.origin);
  }

  get targets(): ReadonlySet<Target> {
    return this.origin.targets;
  }

  get searching(): boolean {
    return this.origin.searching;
  }

  /** The neighbour is a leaf no longer. */
  exclude(link: PeerLink): void {
    this.origin.exclude(link);
  }

  /** What it loses is raised as a fault. */
  close(): void {
    this.origin.close(() => this.events.closed());
  }

  wake(): void {
    this.events.changed();
  }

  audienceChanged(): void {
    this.events.changed();
  }

  afterQueued(done: () => void): void {
    done();
  }

  addOutlet(): void {}

  removeOutlet(): void {}
}
