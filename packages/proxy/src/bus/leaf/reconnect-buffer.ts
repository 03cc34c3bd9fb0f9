import { type Extent, overlap } from '../../policy/extent.js';
import type { IdPolicy } from '../../policy/id-policy.js';
import type { Format } from '../../wire/batch.js';
import { Loss, Status } from '../../wire/ops.js';
import type { BusLink } from '../shared/bus-link.js';
import { KeptBatches } from '../shared/kept-batches.js';
import { idNamed, type Leftover } from '../shared/leftover.js';
import type { Part, PublishBatch } from '../shared/publish-batch.js';
import type { Tables } from '../shared/role.js';
import type { Destination } from '../shared/route.js';

/** Keeps what a link's peer wanted while no link can take it, and gives that to the next link. */
export class ReconnectBuffer implements Destination {
  readonly open = true;
  readonly policy: IdPolicy;
  readonly format: Format;
  readonly kept: KeptBatches;
  private stopRouting: () => void;
  /** The relays that miss nothing by the loss of the link. */
  private ownSide: readonly string[] = [];

  /** Messages on `abandoned` ids are reported at once, for a receiver that is not expected back. */
  constructor(
    private readonly tables: Pick<Tables, 'port' | 'routes' | 'demand' | 'forwarder' | 'writer' | 'gaps'>,
    private readonly from: BusLink,
    private readonly wanted: readonly Extent[],
    private abandoned: readonly Extent[] = [],
  ) {
    this.policy = from.policy;
    this.format = from.link.format;
    this.kept = new KeptBatches(tables.port, from.link, true);
    tables.writer.seal();
    tables.gaps.buffers.add(this.kept);
    this.stopRouting = tables.routes.lead([...wanted, ...abandoned], this);
    this.countDemand(true);
  }

  accepts({ source }: PublishBatch): boolean {
    return !source.link || (this.from.link.relays && this.kept.takesFrom(source.link));
  }

  offer(batch: PublishBatch, part: Part): boolean {
    const among = (extents: readonly Extent[]): Part =>
      batch.partOf(part, ({ id }) => extents.some((extent) => overlap(extent, id)));
    if (this.abandoned.length > 0)
      batch.receipt.fail({ reason: Loss.cutOff, only: batch.placesOf(among(this.abandoned)) });
    const kept = this.abandoned.length > 0 ? among(this.wanted) : part;
    if (batch.countOf(kept) > 0) this.kept.add(batch, kept, kept);
    return true;
  }

  /** The link that it stands in for has failed. Its peer cannot know of what never came, nor of a leaf's first message on an id. */
  onFailed(leftovers: readonly Leftover[], ownSide: readonly string[]): void {
    this.ownSide = ownSide;
    const isLeaf = !this.from.status.says(Status.relay);
    for (const { reached, names } of leftovers) {
      if (reached === 'arrived' || (reached === 'sent' && !isLeaf)) continue;
      const wanted = names
        .map((name) => idNamed(this.tables.port.kind, name))
        .filter((id) => this.wanted.some((extent) => overlap(extent, id)));
      this.kept.noteMissed(wanted.map((extent) => ({ extent, count: Number(reached === 'queued') })));
    }
  }

  /**
   * Gives `to` what it has, and tells it what is missing. What was accepted under one identity or mount is never sent
   * under another: it is reported to its publishers, as it is if the link is not `usable`.
   */
  replay(to: BusLink, usable: boolean): void {
    const { kept, tables } = this;
    const same = to.hasGrantOf(this.from);
    if (!same || !usable) kept.giveUp();
    for (const batch of kept.replay(to.outbound, tables.routes)) tables.forwarder.send(batch);
    if (same) tables.gaps.tell(to, kept.missed, this.ownSide);
  }

  /** No link has come in time. Those who were not expected back have been given up, and what is kept is reported. */
  expire(): void {
    this.tables.writer.seal();
    this.abandoned = [];
    this.stopRouting();
    this.stopRouting = this.tables.routes.lead(this.wanted, this);
    this.kept.giveUp();
  }

  close(): void {
    this.tables.writer.seal();
    this.tables.gaps.buffers.delete(this.kept);
    this.stopRouting();
    this.countDemand(false);
    this.kept.clear();
  }

  /** The routers behind this one go on sending what the peer wanted. */
  private countDemand(on: boolean): void {
    const { from, wanted } = this;
    for (const extent of from.link.terms.relay && from.status.says(Status.relay) ? wanted : [])
      this.tables.demand.count(extent, 'standIns', on);
  }
}
