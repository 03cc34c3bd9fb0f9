import { BridgeReceiver, type LeafStream, type Relaying } from '@chanmesh/proxy/extension';
import type { Id } from '@chanmesh/router';
import type { GroupOutlet, GroupSender } from './group-outlet.js';

/**
 * A leaf's round-robin or random sender, as the sender of a queue group. While the group has members, the leaf has one
 * receiver here that counts for them all.
 */
export class LeafSender implements GroupSender, Relaying {
  readonly id: Id;
  readonly closed: Promise<void>;
  private readonly outlet: GroupOutlet;
  private receiver: BridgeReceiver | undefined;
  /** Present while the receiver takes the last that the leaf has sent it. */
  private draining: Promise<void> | undefined;
  private releaseSearch: (() => void) | undefined;
  private state: 'open' | 'leaving' | 'closed' = 'open';
  private resolveClosed!: () => void;

  constructor(
    private readonly stream: LeafStream,
    private readonly refused: (error: unknown) => void,
    outletFor: (sender: GroupSender) => GroupOutlet,
  ) {
    this.id = stream.id;
    this.closed = new Promise((resolve) => (this.resolveClosed = resolve));
    this.releaseSearch = stream.holdSearch();
    this.outlet = outletFor(this);
  }

  wake(): void {
    this.receiver?.wake();
    this.audienceChanged();
  }

  audienceChanged(): void {
    const { outlet, receiver } = this;
    const members = this.state === 'open' ? outlet.targets.size : 0;
    if (members > 0 && !this.draining) (receiver ?? this.open(members)).setWeight(members);
    if (members === 0 && receiver && !this.draining) {
      this.draining = receiver.closed;
      receiver.leave();
    }
    if (this.state !== 'open' || (outlet.hasRoom() && !outlet.searching)) {
      this.releaseSearch?.();
      this.releaseSearch = undefined;
    }
    if (this.state !== 'leaving' || this.receiver) return;
    this.state = 'closed';
    outlet.close(() => this.resolveClosed());
  }

  sending(): Promise<void> | undefined {
    return this.draining;
  }

  leave(): void {
    if (this.state === 'open') this.state = 'leaving';
    this.audienceChanged();
  }

  private open(members: number): BridgeReceiver {
    const { outlet } = this;
    const { failures } = outlet;
    const receiver = (this.receiver = new BridgeReceiver(this.stream, this.refused));
    receiver.setWeight(members);
    receiver.start({
      hasRoom: () => outlet.ready(),
      push: (value) => outlet.send(value),
      close: (done) =>
        void outlet.finish().then(() => done(outlet.failures > failures ? outlet.failure : undefined)),
    });
    void receiver.closed.then(() => {
      // Unless it was asked to leave, its stream has ended or its link is closing.
      if (!this.draining && this.state === 'open') this.state = 'leaving';
      this.receiver = this.draining = undefined;
      this.audienceChanged();
    });
    return receiver;
  }
}
