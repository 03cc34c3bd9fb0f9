import { type Id, roundRobin } from '@chanmesh/router';
import type { SenderPort, Target } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import type { Binding } from '../channels/binding.js';
import type { Channels } from '../channels/channels.js';
import { PickOrigin } from '../channels/pick-origin.js';

/** Keeps a receiver that wants to leave in good order until it is let go. */
class PickerOrigin extends PickOrigin {
  readonly leaving = new Map<Target, () => void>();

  /** Leaves that have stopped answering are not waited for. */
  get looking(): boolean {
    return this.searching && this.state.search !== 'awaiting absent';
  }

  override detains(binding: Binding, then: () => void): boolean {
    if (this.sender.duplex || !this.open.has(binding)) return false;
    if (!this.leaving.has(binding)) this.leaving.set(binding, then);
    this.sender.audienceChanged();
    return true;
  }

  override retire(binding: Binding): void {
    this.leaving.delete(binding);
    super.retire(binding);
  }
}

/** A bridge's way to the leaves' receivers, or with `duplex` their servers, for messages on one id that go to one of them. */
export class LeafPicker implements SenderPort {
  readonly broadcast = false;
  readonly transient = true;
  readonly retries = false;
  readonly dispatch = roundRobin;
  readonly delivering = undefined;
  readonly queued = 0;
  private readonly origin: PickerOrigin;
  private targets: Target[] | undefined;
  private turn = 0;

  /** `changed` is called when its receivers or `searching` have changed, or a receiver may be ready again. */
  constructor(
    private readonly channels: Channels,
    readonly id: Id,
    readonly duplex: boolean,
    leaves: ReadonlySet<PeerLink>,
    private readonly events: { changed(): void; closed(): void },
  ) {
    this.origin = new PickerOrigin(channels.context, this, leaves);
  }

  get searching(): boolean {
    return this.origin.looking;
  }

  /** Whether no leaf has a receiver for it, not even one that is silent or leaving. */
  get deserted(): boolean {
    return !this.searching && this.origin.targets.size === 0;
  }

  start(): void {
    this.channels.addSender(this, this.origin);
  }

  /** How many receivers answer and are not leaving, up to `most`. */
  count(most: number): number {
    const { targets, leaving } = this.origin;
    let count = 0;
    for (const target of targets) if (!target.silent && !leaving.has(target) && ++count >= most) break;
    return count;
  }

  /** The receiver whose turn it is, among those that are ready. It keeps its turn until `took` is called. */
  pick(): Target | undefined {
    if (!this.origin.hasRoom()) return undefined;
    const targets = (this.targets ??= [...this.origin.targets]);
    for (let left = targets.length; left > 0; left--) {
      const target = targets[(this.turn %= targets.length)]!;
      if (target.ready) return target;
      this.turn++;
    }
    return undefined;
  }

  took(): void {
    this.turn++;
  }

  /** A receiver that drains, or whose link closes, takes messages until this is called. A server does not wait. */
  letGo(): void {
    const { leaving } = this.origin;
    if (leaving.size === 0) return;
    const finishes = [...leaving.values()];
    for (const target of leaving.keys()) leaving.set(target, () => undefined);
    for (const finish of finishes) finish();
  }

  /** The neighbour is a leaf no longer. */
  exclude(link: PeerLink): void {
    this.origin.exclude(link);
  }

  /** What it loses is raised as a fault. */
  close(): void {
    this.letGo();
    this.origin.close(() => this.events.closed());
  }

  wake(): void {
    this.events.changed();
  }

  audienceChanged(): void {
    this.targets = undefined;
    this.events.changed();
  }

  afterQueued(done: () => void): void {
    done();
  }

  addOutlet(): void {}

  removeOutlet(): void {}
}
