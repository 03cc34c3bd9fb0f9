import type { Id } from '@chanmesh/router';
import type { Overlap } from '../bridging/overlap.js';
import type { Batch } from '../flow/batch.js';
import type { Feed } from '../flow/feed.js';
import type { Neighbour } from '../mesh/neighbour.js';
import { type Op, Reason } from '../mesh/ops.js';
import type { DownHop } from './hop.js';
import type { Branch, Upstream } from './offering.js';
import { Relay } from './relay.js';
import type { Stream } from './stream.js';

/** One way to a stream, offered by a neighbour. Once withdrawn it still serves the routes that run through it. */
export class Offer implements Upstream {
  readonly neighbour: Neighbour;
  readonly stream: Stream;
  readonly label: number;
  readonly serial: number;
  readonly window: number;
  readonly path: readonly string[];
  readonly holdsForSearch = false;
  withdrawn = false;
  /** The neighbour has said that a link further up is stalled. */
  stalledAbove = false;
  /** In a router with a bridge, while routes are relayed through this offer. */
  overlap: Overlap | undefined;
  private liveBranches: Set<Branch> | undefined;
  private liveFeeds: Set<Feed> | undefined;
  private routes = 0;

  constructor(neighbour: Neighbour, stream: Stream, { label, serial, window, path }: Op<'offer'>) {
    this.neighbour = neighbour;
    this.stream = stream;
    this.label = label;
    this.serial = serial;
    this.window = Math.min(window, neighbour.window);
    this.path = path;
  }

  get id(): Id {
    return this.stream.id;
  }

  get traits(): number {
    return this.stream.traits;
  }

  /** Whether a link on this way has been interrupted for so long that another way would be better. */
  get stalled(): boolean {
    return this.stalledAbove || this.neighbour.stalled;
  }

  get branches(): Set<Branch> {
    return (this.liveBranches ??= new Set());
  }

  /** The local receivers that take its broadcast messages. */
  get feeds(): Set<Feed> {
    return (this.liveFeeds ??= new Set());
  }

  join(op: Op<'join'>, hop: DownHop): void {
    if (this.neighbour.over) hop.close(Reason.refused);
    else new Relay(this, hop, op);
  }

  probe(): void {
    this.neighbour.tell(0, { op: 'probe', label: this.label }, true);
  }

  /** Forwards first, because a local handler may change a value that is passed by reference. */
  onData(seq: number, batch: Batch): void {
    if (this.liveBranches) for (const branch of this.liveBranches) branch.relay(seq, batch, this.neighbour);
    if (this.liveBranches?.size) this.overlap?.reach(seq + batch.count);
    if (!this.liveFeeds?.size) return;
    const values = this.neighbour.intake.read(batch, this.path.length === 1);
    const cost = batch.cost / this.liveFeeds.size;
    for (const feed of this.liveFeeds) feed.onMessages(seq, values, cost);
  }

  onStalled(on: boolean): void {
    this.stalledAbove = on;
    this.stream.reconsider();
  }

  onWithdrawn(ended: boolean): void {
    if (this.withdrawn) return;
    this.withdrawn = true;
    this.countRoute(0);
    this.stream.remove(this, ended);
  }

  countRoute(change: number): void {
    this.routes += change;
    if (this.withdrawn && this.routes === 0) this.neighbour.offers.delete(this.label);
    else this.neighbour.offers.set(this.label, this);
  }
}
