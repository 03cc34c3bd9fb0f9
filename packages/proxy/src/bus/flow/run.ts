import type { From, Id } from '@chanmesh/router';
import { Unreadable } from '@chanmesh/router/base';
import { Group, nameOf, withSender, type ReceiverPort, type RemoteBatch } from '@chanmesh/router/extension';
import type { Cause } from '../../changes/turns.js';
import { costOfFrom } from '../../policy/attribution.js';
import { Addresses, type Numbering, tagOf } from '../../wire/addresses.js';
import type { Batch } from '../../wire/batch.js';
import { Loss } from '../../wire/ops.js';
import type { Adjacency } from '../adjacency.js';
import type { Receipt } from './receipt.js';

/** What keeping a run takes beyond its batch, each of its messages, and each distinct id beyond its text. */
const RUN_OVERHEAD = 1400;
const MESSAGE_OVERHEAD = 150;
const ID_OVERHEAD = 250;
/** The first run that keeps an audience alive pays for that, as links come and go and each time make a new one. */
const MEMBER_OVERHEAD = 48;
const paidFor = new WeakSet<Group<Adjacency>>();

/** Where the messages on one id go from this router. */
export interface Route {
  readonly id: Id;
  readonly receivers: Group<ReceiverPort>;
  readonly links: Group<Adjacency>;
  /** The id as it is known across each link that has a translator. */
  readonly renamed: ReadonlyMap<Adjacency, Id> | undefined;
  /** Whether it comes from a leaf that a bridge acts for. */
  readonly bridged?: boolean;
}

export function nowhere(id: Id): Route {
  return { id, receivers: Group.EMPTY, links: Group.EMPTY, renamed: undefined };
}

/** Where a run came from, which answers for the memory that it takes here. */
export interface RunSource {
  /** Absent for `publish`, and for a merged run. */
  readonly adjacency: Adjacency | undefined;
  charge(count: number, cost: number): void;
  /** The routers on a run's path that any copy of it would have passed. */
  unavoidable?(path: readonly string[]): readonly string[];
  /** Absent if its runs are not for receivers here. `firstHand` if the neighbour published it. */
  decode?(batch: Batch, firstHand: boolean): readonly unknown[];
}

/** The part of a run that crosses one link. */
export interface Part {
  /** Absent if it is the whole run. */
  readonly indexes: readonly number[] | undefined;
  /** Whether `encoded` shows the identities in a merged run. */
  identified?: boolean;
  /** Shared by the links that have no translator. It is good only while the run has the batch that it was cut `from`. */
  encoded?: { readonly addresses: Addresses; readonly batch: Batch; readonly from: Batch };
}

/** Messages that one router published, in their order, as they pass this one. */
export class Run implements RemoteBatch {
  /** The links that its messages are for, if that is the same for all. */
  readonly audience: Group<Adjacency> | undefined;
  /** All of it, as the part that those links share. */
  readonly whole: Part = { indexes: undefined };
  private last: { readonly route: Route; readonly from: From; readonly id: Id } | undefined;
  private narrowed: readonly string[] | undefined;
  private keepers = 0;
  private charged = 0;
  private values: readonly unknown[] | 'on demand' | undefined;
  private cause: Cause | undefined;

  /**
   * `path` lists the routers before this one, origin first unless `numbering` gives those. `addresses` may be left out, and must be if its names are
   * not this router's.
   */
  constructor(
    readonly source: RunSource,
    readonly path: readonly string[],
    /** Absent if it was published here, or is merged. */
    readonly from: From | undefined,
    readonly routes: readonly Route[],
    readonly numbering: Numbering,
    private batch: Batch,
    readonly receipt: Receipt,
    private addresses?: Addresses,
  ) {
    const { links } = routes[0]!;
    this.audience = routes.every((route) => route.links === links) ? links : undefined;
  }

  get messages(): Batch {
    return this.batch;
  }

  /** The cause that its tickets to other relays belong to, if flushes still wait for it. */
  get arrival(): Cause | undefined {
    return this.cause?.done ? undefined : this.cause;
  }

  /** Has a flush wait for one more copy. `track` makes a new cause if none is running. */
  holdArrival(track: () => Cause): void {
    this.cause = this.arrival?.hold() ?? track();
  }

  /** The id that a receiver here is given with a message. */
  idOf(index: number): Id {
    const { last } = this;
    const route = this.routes[index]!;
    const from = this.from ?? this.numbering.origins![index]!;
    if (last?.route === route && last.from === from) return last.id;
    return (this.last = { route, from, id: withSender(route.id, from) }).id;
  }

  /**
   * No message enters a router on its path. Under a new name, that must not depend on which copy happened to come here
   * first, or a receiver would get some messages and not others.
   */
  pathTo(to: Adjacency): readonly string[] {
    const { path, source } = this;
    return to.renamesOnCycle ? (this.narrowed ??= source.unavoidable?.(path) ?? path) : path;
  }

  mayCross(to: Adjacency): boolean {
    const from = this.source.adjacency;
    return !from || (to !== from && to.link.relays && !this.pathTo(to).includes(to.peerName));
  }

  isFor(to: Adjacency): boolean {
    if (this.audience) return this.audience.placeOf(to) >= 0 && this.mayCross(to);
    let seen: Group<Adjacency> | undefined;
    for (const { links } of this.routes)
      if (links !== seen && (seen = links).placeOf(to) >= 0) return this.mayCross(to);
    return false;
  }

  partFor(to: Adjacency): Part {
    if (this.audience) return this.whole;
    const indexes: number[] = [];
    for (const [index, { links }] of this.routes.entries()) if (links.placeOf(to) >= 0) indexes.push(index);
    return indexes.length === this.routes.length ? this.whole : { indexes };
  }

  /** What the link's filter lets through of a part now. */
  allowedFor(part: Part, { policy }: Adjacency): Part {
    const all = part.indexes ?? [...this.routes.keys()];
    const indexes = all.filter((index) => !policy.blocks('blockOutward', this.routes[index]!.id));
    return indexes.length === all.length ? part : { indexes };
  }

  countOf({ indexes }: Part): number {
    return indexes?.length ?? this.routes.length;
  }

  /** The bytes of a part, near enough. */
  sizeOf({ indexes }: Part): number {
    const { batch } = this;
    return indexes ? indexes.reduce((sum, index) => sum + batch.costOf(index), 0) : batch.cost;
  }

  encode(part: Part, to: Adjacency): NonNullable<Part['encoded']> {
    const { routes, numbering, batch, addresses: whole } = this;
    const { indexes } = part;
    const { renames, attribution } = to.policy;
    // Only relays are told what an id was before it was renamed.
    const shared =
      !renames &&
      (to.core || !numbering.tags) &&
      !(numbering.origins && attribution.shares !== (part.identified ??= attribution.shares));
    if (part.encoded?.from === batch && shared) return part.encoded;
    if (whole && !indexes && shared) return (part.encoded = { addresses: whole, batch, from: batch });
    const pick = <T>(all: readonly T[]): readonly T[] => indexes?.map((index) => all[index]!) ?? all;
    const picked = pick(routes);
    const names = picked.map(({ id, renamed }) => nameOf(renamed?.get(to) ?? id));
    let tags = to.core && numbering.tags ? pick(numbering.tags) : undefined;
    if (to.core && renames) tags = picked.map(({ id }, place) => tags?.[place] || tagOf(nameOf(id)));
    const addresses = Addresses.of(names, {
      numbers: pick(numbering.numbers),
      tags,
      origins: numbering.origins && pick(numbering.origins).map((from) => attribution.disclose(from)),
    });
    const encoded = { addresses, batch: indexes ? batch.select(indexes) : batch, from: batch };
    return shared ? (part.encoded = encoded) : encoded;
  }

  /** Runs `deliver`, during which its messages are decoded together, if any is read. */
  whileFresh(deliver: () => void): void {
    this.values = 'on demand';
    try {
      deliver();
    } finally {
      this.values = undefined;
    }
  }

  read(index: number): unknown {
    const decode = (batch: Batch): readonly unknown[] => this.source.decode!(batch, this.path.length === 1);
    if (this.values === 'on demand') this.values = decode(this.batch);
    const value = this.values ? this.values[index] : decode(this.batch.select([index]))[0];
    if (value instanceof Unreadable && value.error.code === 'ERR_MESSAGES_LOST')
      this.receipt.fail(Loss.unencodable);
    return value;
  }

  costOf(index: number): number {
    return this.batch.costOf(index);
  }

  retain(): void {
    this.receipt.hold('parked');
    this.keep();
  }

  release(): void {
    this.letGo();
    this.receipt.release('parked');
  }

  /** It waits in a backlog, and counts against its source until the last `letGo`. Returns how much. */
  keep(): number {
    if (this.keepers++ > 0) return this.charged;
    this.batch = this.batch.compact();
    this.batch.retain();
    // Only a link that encodes needs their bytes.
    this.addresses = this.batch.packs.length > 0 ? this.addresses?.compact() : undefined;
    this.whole.encoded = undefined;
    this.charged =
      RUN_OVERHEAD +
      MESSAGE_OVERHEAD * this.routes.length +
      this.batch.cost +
      (this.addresses?.bytes.length ?? 0);
    for (const from of this.numbering.origins ?? (this.from ? [this.from] : []))
      this.charged += costOfFrom(from);
    let last: Route | undefined;
    for (const route of this.routes) {
      if (route !== last)
        this.charged += (ID_OVERHEAD + 2 * route.id.toString().length) * (1 + (route.renamed?.size ?? 0));
      if (route.links !== last?.links && !paidFor.has(route.links) && paidFor.add(route.links))
        this.charged += MEMBER_OVERHEAD * route.links.members.length;
      last = route;
    }
    this.source.charge(this.routes.length, this.charged);
    return this.charged;
  }

  letGo(): void {
    if (--this.keepers > 0) return;
    this.batch.release();
    this.source.charge(-this.routes.length, -this.charged);
  }
}
