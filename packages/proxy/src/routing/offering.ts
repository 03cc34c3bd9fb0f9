import type { Id } from '@chanmesh/router';
import { idToWire } from '@chanmesh/router/extension';
import type { Batch } from '../flow/batch.js';
import { FloodGuard } from '../flow/flood-guard.js';
import type { Neighbour } from '../mesh/neighbour.js';
import { type Op, Traits } from '../mesh/ops.js';
import type { DownHop } from './hop.js';

/** Where a stream's messages come from, seen from one router: its own sender, or an offer from a neighbour. */
export interface Upstream {
  /** The stream's id here. */
  readonly id: Id;
  readonly serial: number;
  readonly traits: number;
  readonly window: number;
  /** The routers before this one, origin first. */
  readonly path: readonly string[];
  /** The branches that have a live route. */
  readonly branches: Set<Branch>;
  /** Whether it holds messages for receivers that it has yet to find. */
  readonly holdsForSearch: boolean;
  /** Present if the stream is for some neighbours only. */
  isFor?(neighbour: Neighbour): boolean;
  join(op: Op<'join'>, hop: DownHop): void;
  probe(): void;
}

/** An offer made to one neighbour. Broadcast messages cross it once, however many live routes run through it. */
export class Branch {
  readonly neighbour: Neighbour;
  readonly offering: Offering;
  readonly label: number;
  /** Made for a relayed stream when it first carries a broadcast. */
  guard: FloodGuard | undefined;
  private live = 0;

  constructor(neighbour: Neighbour, offering: Offering, label: number) {
    this.neighbour = neighbour;
    this.offering = offering;
    this.label = label;
  }

  get lane(): number {
    return this.label * 2 + 1;
  }

  countLive(change: 1 | -1): void {
    const { branches } = this.offering.upstream;
    if ((this.live += change) > 0) {
      branches.add(this);
    } else {
      branches.delete(this);
      this.guard = undefined;
    }
  }

  send(seq: number, batch: Batch): void {
    this.neighbour.send(this.lane, { op: 'data', label: this.label, seq, batch });
  }

  relay(seq: number, batch: Batch, from: Neighbour): void {
    (this.guard ??= new FloodGuard()).pass(seq, batch, from);
    this.send(seq, batch);
  }
}

/** A stream as this router passes it on from one upstream. A new upstream means a new offering. */
export class Offering {
  readonly upstream: Upstream;
  readonly offers = new Map<Neighbour, Branch>();
  private stalled = false;

  constructor(upstream: Upstream) {
    this.upstream = upstream;
  }

  /** An offer that is not `wanted` only fills the neighbour's namespace, and nothing depends on its answer. */
  offerTo(neighbour: Neighbour, wanted: boolean): void {
    const { id, serial, traits, window, path } = this.upstream;
    if (this.offers.has(neighbour) || !neighbour.takesOffers || this.upstream.isFor?.(neighbour) === false)
      return;
    if ((path.length > 0 && !neighbour.relay) || path.includes(neighbour.peer.router)) return;
    const name = traits & Traits.system ? id : neighbour.crossing.senderOut(id);
    if (!name) return;

    const branch = new Branch(neighbour, this, neighbour.nextNumber());
    this.offers.set(neighbour, branch);
    neighbour.branches.set(branch.label, branch);
    const offer: Op = {
      op: 'offer',
      label: branch.label,
      serial,
      flags: traits,
      window: Math.min(window, neighbour.window),
      id: idToWire(name),
      type: id.type ?? '',
      path: [...path, neighbour.mesh.greeting.router],
    };
    neighbour.tell(0, offer, wanted);
    if (this.stalled) neighbour.send(0, { op: 'stalled', label: branch.label, on: true });
  }

  /** Tells the routers further down, since one of them may have a spare way when this one has none. */
  setStalled(on: boolean): void {
    if (on === this.stalled) return;
    this.stalled = on;
    for (const [neighbour, { label }] of this.offers) neighbour.tell(0, { op: 'stalled', label, on }, false);
  }

  /** Routes that run through the offer stay, and joins already on their way are still taken. */
  withdrawFrom(neighbour: Neighbour, ended: boolean): void {
    const branch = this.offers.get(neighbour);
    if (!branch) return;
    this.offers.delete(neighbour);
    neighbour.mesh.turns.after(
      () => neighbour.tell(0, { op: 'withdraw', label: branch.label, ended }, !ended),
      () => neighbour.branches.delete(branch.label),
    );
  }
}
