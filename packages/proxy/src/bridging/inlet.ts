import { broadcast, type Id } from '@chanmesh/router';
import type { SenderPort } from '@chanmesh/router/extension';
import { BroadcastOrigin } from '../flow/broadcast-origin.js';
import type { Mesh } from '../mesh/mesh.js';
import type { Neighbour } from '../mesh/neighbour.js';

class LeafOrigin extends BroadcastOrigin {
  constructor(
    mesh: Mesh,
    sender: SenderPort,
    private readonly leaves: ReadonlySet<Neighbour>,
  ) {
    super(mesh, sender);
  }

  isFor(neighbour: Neighbour): boolean {
    return this.leaves.has(neighbour);
  }

  exclude(neighbour: Neighbour): void {
    this.offering.withdrawFrom(neighbour, true);
    for (const binding of [...this.targets]) if (binding.hop.neighbour === neighbour) binding.finish(false);
  }
}

/** What a bridge receives on one id, as a stream that only leaves are offered. To them it looks like `publish`. */
export class Inlet implements SenderPort {
  readonly broadcast = true;
  readonly transient = true;
  readonly duplex = false;
  readonly dispatch = broadcast;
  readonly delivering = undefined;
  readonly queued = 0;
  private readonly origin: LeafOrigin;
  private waiter: { wake(): void } | undefined;

  constructor(
    mesh: Mesh,
    readonly id: Id,
    leaves: ReadonlySet<Neighbour>,
    private readonly all: Set<Inlet>,
  ) {
    all.add(this);
    this.origin = new LeafOrigin(mesh, this, leaves);
    this.origin.start();
  }

  get room(): number {
    return this.origin.hasRoom() ? 1 : 0;
  }

  /** Whether it could be closed and made anew without reordering anything. */
  get quiet(): boolean {
    return this.origin.quiet;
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
  exclude(neighbour: Neighbour): void {
    this.origin.exclude(neighbour);
  }

  /** What it loses is raised as a fault. */
  close(): void {
    const close = (): void => this.origin.close(() => this.all.delete(this));
    if (this.origin.searching) (this.origin.afterSearch ??= []).push(close);
    else close();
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
