import type { Codec } from '@chanmesh/link';
import type { From } from '@chanmesh/router';
import { Group } from '@chanmesh/router/extension';
import { Batch, MAX_BATCH_COUNT } from '../../wire/batch.js';
import { Outbound } from './outbound.js';
import { PublishBatch, type Source } from './publish-batch.js';
import {
  type Hold,
  type News,
  type Places,
  Receipt,
  type ReceiptDesk,
  type ReceiptOwner,
} from './receipt.js';
import type { Destination, Route } from './route.js';

/** Merging pays for batches of up to this cost in bytes. */
const SMALL = 2048;
const FULL_BYTES = 32 * 2 ** 10;

interface Gathering {
  readonly leaves: Group<Destination>;
  readonly codec: Codec;
  /** The routers that its batches have passed since their origins. */
  readonly via: string;
  readonly batches: PublishBatch[];
  count: number;
  size: number;
}

/** A batch and its audience. Whoever sends it releases one `open` hold on its receipt. */
export type Merged = readonly [PublishBatch, Group<Destination>];

/**
 * Makes one batch of the small ones that many routers publish to the same leaves in one round of I/O, so that a room
 * where everyone speaks costs a relay one write for each member. A leaf drops its own messages from such a batch.
 */
export class Merger {
  /** The smallest audience for which merging pays. */
  static readonly MANY: number = 16;
  /** By audience, which is made anew whenever a link changes: its leaves, and the others. */
  private readonly parted = new WeakMap<
    Group<Destination>,
    Record<'leaves' | 'others', Group<Destination>>
  >();
  readonly gatherings = new Map<Group<Destination>, Gathering>();
  private readonly byOrigin = new Map<string, Gathering>();

  constructor(private readonly desk: ReceiptDesk) {}

  /** Takes on the leaves of a batch's audience, if that pays. Gives what must be sent first, and the `others` of the audience. */
  offer(batch: PublishBatch): { readonly first: Merged[]; readonly others: Group<Destination> | undefined } {
    const { messages, path, routes, audience } = batch;
    const fit = audience && path.length > 0 && messages.cost <= SMALL && routes[0]!.id.type === undefined;
    const { leaves, others } = fit ? this.part(audience) : { leaves: Group.EMPTY, others: audience };
    const codec = leaves.members.length >= Merger.MANY ? messages.joinsAs : undefined;
    if (!codec) return { first: this.makeWayFor(batch, undefined), others: audience };
    const via = path.slice(1).join();
    let gathering = this.gatherings.get(leaves);
    const suits =
      gathering?.codec === codec &&
      gathering.via === via &&
      gathering.size < FULL_BYTES &&
      gathering.count + messages.count <= MAX_BATCH_COUNT;
    const first = gathering && !suits ? this.take() : this.makeWayFor(batch, gathering);
    gathering = this.gatherings.get(leaves) ?? { leaves, codec, via, batches: [], count: 0, size: 0 };
    gathering.batches.push(batch);
    gathering.count += messages.count;
    gathering.size += messages.size;
    this.gatherings.set(leaves, gathering);
    this.byOrigin.set(path[0]!, gathering);
    batch.receipt.hold('open');
    return { first, others };
  }

  take(): Merged[] {
    const gatherings = [...this.gatherings.values()];
    this.gatherings.clear();
    this.byOrigin.clear();
    return gatherings.map(({ batches, leaves }) => [
      batches.length === 1 ? batches[0]! : this.merge(batches, leaves),
      leaves,
    ]);
  }

  /** A batch must not overtake an earlier one of its origin, unless it is `joining` that. */
  private makeWayFor({ path }: PublishBatch, joining: Gathering | undefined): Merged[] {
    const earlier = path.length > 0 ? this.byOrigin.get(path[0]!) : undefined;
    return earlier && earlier !== joining ? this.take() : [];
  }

  private part(links: Group<Destination>): Record<'leaves' | 'others', Group<Destination>> {
    const isLeaf = (to: Destination): boolean =>
      to instanceof Outbound && !to.status.core && to.link.relays && to.state === 'carrying';
    let parted = this.parted.get(links);
    if (!parted)
      this.parted.set(
        links,
        (parted = { leaves: links.filter(isLeaf), others: links.filter((to) => !isLeaf(to)) }),
      );
    return parted;
  }

  private merge(batches: readonly PublishBatch[], links: Group<Destination>): PublishBatch {
    const routes: Route[] = [];
    const numbers: number[] = [];
    const origins: From[] = [];
    for (const batch of batches) {
      for (const [index, { id, renamed }] of batch.routes.entries()) {
        const last = routes.at(-1);
        const same = last?.id === id && last.renamed === renamed;
        routes.push(
          same ? last : { id, receivers: Group.EMPTY, links, renamed, spares: Group.EMPTY, stopped: false },
        );
        numbers.push(batch.numbering.numbers[index]!);
        origins.push(batch.from!);
      }
    }
    const source = new Contributors(batches);
    const messages = Batch.join(batches.map((batch) => batch.messages));
    const receipt = new Receipt(this.desk, source, 0, messages.count);
    receipt.follow();
    return new PublishBatch({
      source,
      path: batches[0]!.path.slice(1),
      routes,
      numbering: { numbers, origins },
      messages,
      receipt,
    });
  }
}

/** Stands for the sources of a merged batch. It shares out the memory that this takes, and passes on what becomes of it. */
class Contributors implements Source, ReceiptOwner {
  readonly account = this;
  readonly shares: readonly {
    readonly source: Source;
    readonly receipt: Receipt;
    readonly count: number;
    readonly places: Places;
    hold: Hold | undefined;
  }[];

  /** Takes over one `open` hold on each batch's receipt. */
  constructor(batches: readonly PublishBatch[]) {
    this.shares = batches.map((batch) => ({
      source: batch.source,
      receipt: batch.receipt,
      count: batch.routes.length,
      places: batch.placesOf(batch.whole),
      hold: 'open',
    }));
  }

  add(count: number, size: number): void {
    const each = Math.sign(count) * Math.ceil(size / count);
    for (const share of this.shares)
      share.source.account.add(Math.sign(count) * share.count, each * share.count);
  }

  onNews(merged: Receipt, { failures }: News): void {
    const { behind } = merged;
    let end = 0;
    for (const share of this.shares) {
      const { receipt, count, places, hold } = share;
      const start = (end += count) - count;
      const has = (only: Places): boolean => only?.some((place) => place >= start && place < end) ?? true;
      for (const failure of failures) if (has(failure.only)) receipt.fail({ ...failure, only: places });
      if (!hold || merged.stage === 'open') continue;
      share.hold = has(behind) ? 'parked' : undefined;
      if (share.hold) receipt.hold('parked', places);
      receipt.release(hold, places);
    }
  }
}
