import type { Id } from '@chanmesh/router';
import type { Feeder, Outlet, ReceiverPort, Waiter } from '@chanmesh/router/extension';
import type { Feed, Passer } from '../channels/feed.js';
import type { LeafStream } from './leaf-stream.js';

export type Passage = Pick<Outlet, 'hasRoom' | 'prepare' | 'push' | 'close'>;

/** A leaf's messages on their way to a bridge: a receiver to the mesh, and a sender to the bridge's outlet. */
export class BridgeReceiver implements ReceiverPort, Passer {
  readonly id: Id;
  readonly serial: number;
  readonly key: number;
  readonly hub: number;
  readonly transient: boolean;
  readonly duplex = false;
  readonly capacity = Infinity;
  readonly capped = false;
  /** Resolves once its outlet has closed. */
  readonly closed: Promise<void>;
  numbered = 0;
  weight = 0;
  private outlet: Passage | undefined;
  private feeder: Feed | undefined;
  private waiter: Waiter | undefined;
  private state: 'open' | 'leaving' | 'closing' = 'open';
  private complete = true;
  private resolveClosed!: () => void;

  constructor(
    private readonly stream: LeafStream,
    private readonly refused: (error: unknown) => void,
    /** As in `Numbering`. The leaf itself holds its messages back for a moment only. */
    readonly afterSearch: (then: () => void) => boolean = () => false,
  ) {
    this.id = stream.id;
    this.serial = stream.serial;
    this.key = stream.newKey();
    this.hub = stream.hub;
    this.transient = stream.transient;
    this.closed = new Promise((resolve) => (this.resolveClosed = resolve));
  }

  get room(): number {
    return this.outlet!.hasRoom() ? 1 : 0;
  }

  start(outlet: Passage): void {
    this.outlet = outlet;
    this.stream.bind(this);
  }

  /** As in `Passer`. */
  setWeight(count: number): void {
    if (count !== this.weight) this.feeder?.reweigh(count);
    this.weight = count;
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
    this.unbind();
    if (this.feeder) this.feeder.receiverLeft(this, 'drain');
    else this.removeFeeder();
  }

  passOn(then: (all: boolean) => void): void {
    this.unbind();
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
    this.feeder = feeder as Feed;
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

  private unbind(): void {
    if (this.state === 'open') this.state = 'leaving';
    this.stream.unbind(this);
  }
}
