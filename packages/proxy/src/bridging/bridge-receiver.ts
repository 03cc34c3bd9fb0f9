import type { Id } from '@chanmesh/router';
import type { Feeder, Outlet, ReceiverPort, Waiter } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import type { Feed, Passer } from '../channels/feed.js';
import type { StreamName } from '../routing/observer.js';

/** A leaf's broadcast stream on its way to a bridge: a receiver to the mesh, and a sender to the bridge's outlet. */
export class BridgeReceiver implements ReceiverPort, Passer {
  readonly id: Id;
  readonly serial: number;
  readonly duplex = false;
  readonly capacity = Infinity;
  readonly capped = false;
  readonly closed: Promise<void>;
  numbered = 0;
  private outlet: Outlet | undefined;
  private feeder: Feeder | undefined;
  private waiter: Waiter | undefined;
  private state: 'open' | 'leaving' | 'closing' = 'open';
  private complete = true;
  private resolveClosed!: () => void;

  constructor(
    { id, serial }: StreamName,
    readonly leaf: PeerLink,
    readonly key: number,
    private readonly refused: (error: unknown) => void,
    /** As in `Numbering`. The leaf itself holds its messages back for a moment only. */
    readonly afterSearch: (then: () => void) => boolean,
  ) {
    this.id = id;
    this.serial = serial;
    this.closed = new Promise((resolve) => (this.resolveClosed = resolve));
  }

  get room(): number {
    return this.outlet!.hasRoom() ? 1 : 0;
  }

  start(outlet: Outlet): void {
    this.outlet = outlet;
  }

  push(value: unknown, from: Feeder): void {
    this.numbered = (from as Feed).delivered;
    try {
      this.outlet!.prepare?.(value);
      this.outlet!.push(value);
    } catch (error) {
      this.complete = false;
      this.refused(error);
    }
  }

  /** The outlet has room again. */
  wake(): void {
    const { waiter } = this;
    this.waiter = undefined;
    waiter?.wake(this);
  }

  /** Takes what is under way, and then closes the outlet. */
  leave(): void {
    if (this.state === 'open') this.state = 'leaving';
    if (this.feeder) this.feeder.receiverLeft(this, 'drain');
    else this.removeFeeder();
  }

  passOn(then: (all: boolean) => void): void {
    if (this.state === 'open') this.state = 'leaving';
    if (!this.feeder) this.removeFeeder();
    void this.closed.then(() => then(this.complete));
  }

  whenRoom(waiter: Waiter): void {
    this.waiter = waiter;
  }

  stopWaiting(): void {
    this.waiter = undefined;
  }

  addFeeder(feeder: Feeder): void {
    this.feeder = feeder;
  }

  removeFeeder(): void {
    this.feeder = undefined;
    if (this.state !== 'leaving') return;
    this.state = 'closing';
    this.outlet!.close((error) => {
      this.complete &&= !error;
      this.resolveClosed();
    });
  }

  senderJoined(): void {}

  senderLeft(): void {}
}
