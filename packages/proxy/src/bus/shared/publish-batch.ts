import type { From, Id } from '@chanmesh/router';
import { Unreadable } from '@chanmesh/router/base';
import { type Group, nameOf, type RemoteBatch, withSender } from '@chanmesh/router/extension';
import type { PeerLink } from '../../changes/peer-link.js';
import type { Cause } from '../../changes/turns.js';
import { costOfFrom } from '../../policy/attribution.js';
import type { IdPolicy } from '../../policy/id-policy.js';
import type { Ingress } from '../../policy/ingress.js';
import { Addresses, type Numbering, tagOf } from '../../wire/addresses.js';
import type { Batch } from '../../wire/batch.js';
import { Loss } from '../../wire/ops.js';
import { type Places, placesIn, type Receipt } from './receipt.js';
import type { Destination, Route } from './route.js';

/** What keeping a batch takes beyond its bytes, each of its messages, and each distinct id beyond its text. */
const BATCH_OVERHEAD = 1400;
const MESSAGE_OVERHEAD = 150;
const ID_OVERHEAD = 250;
/** The first batch that keeps an audience alive pays for that, as links come and go and each time make a new one. */
const MEMBER_OVERHEAD = 48;
const paidFor = new WeakSet<Group<Destination>>();

/** The messages of one source that wait in this router, and the memory that they take. */
export class Account {
  count = 0;
  size = 0;

  add(count: number, size: number): void {
    this.count += count;
    this.size += size;
  }
}

/** Where a batch came from: a link, `publish`, or the merging of others. */
export interface Source {
  readonly account: Pick<Account, 'add'>;
  readonly link?: PeerLink;
  readonly ingress?: Ingress;
  /** Of a merged batch. */
  readonly shares?: readonly { readonly source: Source }[];
}

/** What a batch is made of. */
export interface Contents {
  readonly source: Source;
  /** The routers before this one, origin first unless `numbering` gives those. */
  readonly path: readonly string[];
  /** Absent if it was published here, or is merged. */
  readonly from?: From | undefined;
  readonly routes: readonly Route[];
  readonly numbering: Numbering;
  readonly messages: Batch;
  readonly receipt: Receipt;
  /** Its first message's place in the receipt, if that stands for other batches too. */
  readonly offset?: number | undefined;
  /** As it came, if that has this router's names. */
  readonly addresses?: Addresses | undefined;
  /** A shorter path, for the links on cycles that rename. */
  readonly detour?: { readonly path: readonly string[]; readonly links: ReadonlySet<PeerLink> } | undefined;
}

/** The part of a batch that goes to one destination. */
export interface Part {
  readonly indexes: Places;
  /** Whether `encoded` shows the identities in a merged batch. */
  identified?: boolean;
  /** Shared by the links that have no translator. It is good only while the batch has the bytes that it was cut `from`. */
  encoded?: { readonly addresses: Addresses; readonly batch: Batch; readonly from: Batch };
}

/** Messages that one router published, in their order, as they pass this one. */
export class PublishBatch implements RemoteBatch {
  readonly source: Source;
  readonly path: readonly string[];
  readonly from: From | undefined;
  readonly routes: readonly Route[];
  readonly numbering: Numbering;
  readonly receipt: Receipt;
  readonly offset: number | undefined;
  readonly detour: Contents['detour'];
  /** The destinations of its messages, if those are the same for all. */
  readonly audience: Group<Destination> | undefined;
  /** All of it, as the part that those share. */
  readonly whole: Part = { indexes: undefined };
  private bytes: Batch;
  private addresses: Addresses | undefined;
  private readonly oneId: boolean;
  private names: readonly string[] | undefined;
  private last: { readonly route: Route; readonly from: From; readonly id: Id } | undefined;
  private keepers = 0;
  private charged = 0;
  private values: readonly unknown[] | 'on demand' | undefined;
  private cause: Cause | undefined;

  constructor(contents: Contents) {
    const routes = (this.routes = contents.routes);
    const first = routes[0]!;
    this.source = contents.source;
    this.path = contents.path;
    this.from = contents.from;
    this.numbering = contents.numbering;
    this.receipt = contents.receipt;
    this.offset = contents.offset;
    this.detour = contents.detour;
    this.bytes = contents.messages;
    this.addresses = contents.addresses;
    this.oneId = routes.every((route) => route === first);
    this.audience =
      this.oneId || routes.every(({ links }) => links === first.links) ? first.links : undefined;
  }

  get messages(): Batch {
    return this.bytes;
  }

  /** The cause that its tickets to other relays belong to, while barriers wait for it. */
  get transit(): Cause | undefined {
    return this.cause?.done ? undefined : this.cause;
  }

  /** Has barriers wait for one more copy. `begin` makes a new cause if none is running. */
  holdTransit(begin: () => Cause): Cause {
    return (this.cause = this.transit?.hold() ?? begin());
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
  pathTo(link: PeerLink): readonly string[] {
    return this.detour?.links.has(link) ? this.detour.path : this.path;
  }

  mayCross(link: PeerLink): boolean {
    const from = this.source.link;
    return !from || (link !== from && link.relays && !this.pathTo(link).includes(link.terms.peer.router));
  }

  partFor(to: Destination): Part {
    return this.audience ? this.whole : this.partOf(this.whole, ({ links }) => links.placeOf(to) >= 0);
  }

  /** The messages of `part` whose routes pass `test`. */
  partOf(part: Part, test: (route: Route) => boolean): Part {
    const all = part.indexes ?? placesIn(this.routes.length);
    const indexes = all.filter((index) => test(this.routes[index]!));
    return indexes.length === all.length ? part : { indexes };
  }

  routesOf(part: Part): readonly Route[] {
    return pick(part, this.routes);
  }

  /** The names that a part's ids have here. */
  namesOf(part: Part): readonly string[] {
    return pick(part, (this.names ??= this.routes.map(({ id }) => nameOf(id))));
  }

  /** Where a part's messages are in the receipt. */
  placesOf({ indexes }: Part): Places {
    const { offset } = this;
    return offset === undefined
      ? indexes
      : (indexes ?? placesIn(this.routes.length)).map((index) => offset + index);
  }

  countOf({ indexes }: Part): number {
    return indexes?.length ?? this.routes.length;
  }

  /** The bytes of a part, near enough. */
  sizeOf({ indexes }: Part): number {
    const { bytes } = this;
    return indexes ? indexes.reduce((sum, index) => sum + bytes.costOf(index), 0) : bytes.cost;
  }

  /** Only the links between relays, which are `core`, are told what an id was before it was renamed. */
  encode(
    part: Part,
    to: Destination,
    { renames, attribution }: IdPolicy,
    core: boolean,
  ): NonNullable<Part['encoded']> {
    const { numbering, bytes, addresses: whole } = this;
    const { indexes } = part;
    const shared =
      !renames &&
      (core || !numbering.tags) &&
      !(numbering.origins && attribution.shares !== (part.identified ??= attribution.shares));
    if (part.encoded?.from === bytes && shared) return part.encoded;
    if (whole && !indexes && shared) return (part.encoded = { addresses: whole, batch: bytes, from: bytes });

    const ours = this.namesOf(part);
    const names = renames
      ? this.routesOf(part).map(({ id, renamed }) => nameOf(renamed?.get(to) ?? id))
      : ours;
    let tags = core && numbering.tags ? pick(part, numbering.tags) : undefined;
    if (core && renames) tags = ours.map((name, place) => tags?.[place] || tagOf(name));
    const origins =
      numbering.origins && pick(part, numbering.origins).map((from) => attribution.disclose(from));
    const addresses = Addresses.of(names, { numbers: pick(part, numbering.numbers), tags, origins });
    const encoded = { addresses, batch: indexes ? bytes.select(indexes) : bytes, from: bytes };
    return shared ? (part.encoded = encoded) : encoded;
  }

  /** While it is fresh, its messages are decoded together, if any is read. */
  keepFresh(on: boolean): void {
    this.values = on ? 'on demand' : undefined;
  }

  read(index: number): unknown {
    const decode = (batch: Batch): readonly unknown[] =>
      this.source.ingress!.read(batch, this.path.length === 1);
    if (this.values === 'on demand') this.values = decode(this.bytes);
    const value = this.values ? this.values[index] : decode(this.bytes.select([index]))[0];
    if (value instanceof Unreadable && value.error.code === 'ERR_MESSAGES_LOST')
      this.receipt.fail({ reason: Loss.unencodable, only: undefined });
    return value;
  }

  costOf(index: number): number {
    return this.bytes.costOf(index);
  }

  retain(index: number): void {
    this.receipt.hold('parked', this.placeOf(index));
    this.keep();
  }

  release(index: number): void {
    this.letGo();
    this.receipt.release('parked', this.placeOf(index));
  }

  /** It waits somewhere, and counts against its source until the last `letGo`. Returns how much. */
  keep(): number {
    if (this.keepers++ > 0) return this.charged;
    this.bytes = this.bytes.compact();
    this.bytes.retain();
    // Only a link that encodes needs their bytes.
    this.addresses = this.bytes.packs.length > 0 ? this.addresses?.compact() : undefined;
    this.whole.encoded = undefined;
    this.charged = BATCH_OVERHEAD + MESSAGE_OVERHEAD * this.routes.length + this.bytes.cost;
    this.charged += this.addresses?.bytes.length ?? 0;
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
    this.source.account.add(this.routes.length, this.charged);
    return this.charged;
  }

  letGo(): void {
    if (--this.keepers > 0) return;
    this.bytes.release();
    this.source.account.add(-this.routes.length, -this.charged);
  }

  private placeOf(index: number): Places {
    return this.oneId ? undefined : [(this.offset ?? 0) + index];
  }
}

/** Of a list with an item for each message of a batch, those of a part. */
function pick<T>({ indexes }: Part, all: readonly T[]): readonly T[] {
  return indexes?.map((index) => all[index]!) ?? all;
}
