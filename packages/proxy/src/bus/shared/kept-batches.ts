import type { Id, Kind } from '@chanmesh/router';
import { Queue } from '@chanmesh/router/base';
import { createIndex, Group, type IdIndex, type RouterPort } from '@chanmesh/router/extension';
import type { PeerLink } from '../../changes/peer-link.js';
import type { Extent } from '../../policy/extent.js';
import { type Counted, Tally } from '../../policy/tally.js';
import { Loss } from '../../wire/ops.js';
import type { Outbound } from './outbound.js';
import { type Part, PublishBatch, type Source } from './publish-batch.js';
import type { Places } from './receipt.js';
import { nowhere, type Route } from './route.js';
import type { Routes } from './routes.js';

/** It stays under a backlog's bound, so that it never makes a link pause. */
const MAX_KEPT = 200_000;
const SHARE_OF_BYTES = 3 / 4;

interface Kept {
  /** It ascends. */
  readonly serial: number;
  readonly batch: PublishBatch;
  readonly part: Part;
  readonly size: number;
  /** The messages that a receiver is known to wait for. Their publisher waits too, and is told if they are given up. */
  owed: Part;
  /** What its hold on the receipt is on. */
  held: Places;
}

/** Batches that wait for receivers who are expected back, and a tally of what those have missed. The oldest of a heavy source make room. */
export class KeptBatches {
  /** Oldest first; and the same by source, with the memory that each takes. */
  private readonly kept = new Set<Kept>();
  private readonly shares = new Map<Source, { readonly queue: Queue<Kept>; size: number }>();
  /** Made when first needed. */
  private byId: IdIndex<Kind, Kept> | undefined;
  private added = 0;
  private readonly load = { count: 0, size: 0 };
  private readonly counted = new Tally();
  private readonly uncounted = new Tally();
  private keeping = true;
  private owedAndLost = 0;
  private bypass: string | undefined;
  private successor: PeerLink | undefined;

  /** It takes the limits of `model`. With `standsIn`, that is the one link which its receivers lie behind. */
  constructor(
    private readonly port: Pick<RouterPort, 'kind' | 'dropped'>,
    private readonly model: PeerLink,
    readonly standsIn: boolean,
  ) {}

  /** How many messages it has. */
  get count(): number {
    return this.load.count;
  }

  /** How many it has had to report to their publishers. */
  get lost(): number {
    return this.owedAndLost;
  }

  /** How messages may have passed it by, if in a way that it can neither keep nor count. */
  get bypassed(): string | undefined {
    return this.bypass;
  }

  get missed(): Counted[] {
    const unknown = this.bypass ? [{ extent: 'any', count: 0 } as const] : this.uncounted.entries();
    return [...this.counted.entries(), ...unknown];
  }

  add(batch: PublishBatch, part: Part, owed: Part): void {
    const { load, kept } = this;
    const size = batch.keep();
    const held = batch.placesOf(owed);
    if (held?.length !== 0) batch.receipt.hold('parked', held);
    const entry = { serial: this.added++, batch, part, size, owed, held };
    const share = this.shares.get(batch.source) ?? { queue: new Queue<Kept>(), size: 0 };
    this.shares.set(batch.source, share);
    kept.add(entry);
    if (this.byId) for (const id of idsOf(entry)) this.byId.add(id, entry);
    share.queue.push(entry);
    share.size += size;
    load.count += batch.routes.length;
    load.size += size;
    const mostBytes = this.keeping ? this.model.terms.bufferedBytes * SHARE_OF_BYTES : 0;
    while (load.count > MAX_KEPT || load.size > mostBytes) this.drop(this.oldestOfHeavy(batch.source));
  }

  /** `from` is the link that they were lost with, if any. */
  noteMissed(missed: readonly Counted[], from?: PeerLink): void {
    if (this.standsIn && from && !this.takesFrom(from)) return;
    for (const { extent, count } of missed) (count > 0 ? this.counted : this.uncounted).add(extent, count);
  }

  /** Its receivers are to lie behind this link, so what is lost with it is no news to them. */
  expect(link: PeerLink): void {
    this.successor = link;
  }

  /** Whether what comes by a link could have gone on by the one that it stands in for. */
  takesFrom(link: PeerLink): boolean {
    return link !== this.model && link !== this.successor && this.model.terms.relay;
  }

  /** `how` ends a sentence about them. */
  noteBypass(how: string): void {
    this.bypass = how;
  }

  /** Lets go of the publishers of the messages that nobody waits for any longer. It need look only within `extents`. */
  review(extents: readonly Extent[], isOwed: (batch: PublishBatch, route: Route) => boolean): void {
    for (const entry of this.within(extents)) {
      const { batch, owed } = entry;
      this.hold(
        entry,
        batch.partOf(owed, (route) => isOwed(batch, route)),
        true,
      );
    }
  }

  /** Nobody waits for what it has, but its publishers are still told if that is given up. */
  excuse(): void {
    for (const entry of this.kept) this.hold(entry, entry.owed, false);
  }

  /** Gives what it has that a link wants, as batches for that link alone. Nothing outside `extents` is routed to it. */
  *replay(
    to: Outbound,
    routes: Pick<Routes, 'crossing'>,
    extents: readonly Extent[] = ['any'],
  ): Iterable<PublishBatch> {
    const links = new Group([to]);
    let last: readonly [Route, Route] | undefined;
    const reroute = (route: Route): Route => {
      if (route === last?.[0]) return last[1];
      const { id } = route;
      const name = routes.crossing(id, to);
      const renamed = name && name !== id ? new Map([[to, name]]) : undefined;
      return (last = [route, name ? { ...nowhere(id), links, renamed } : nowhere(id)])[1];
    };
    for (const { batch, part } of this.within(extents)) {
      const { source, path, from, numbering, messages, receipt, offset } = batch;
      const mine = part.indexes && new Set(part.indexes);
      const rerouted = batch.routes.map((route, index) =>
        mine?.has(index) === false ? nowhere(route.id) : reroute(route),
      );
      const contents = { source, path, from, numbering, messages, receipt, offset, routes: rerouted };
      if (rerouted.some((route) => route.links === links)) yield new PublishBatch(contents);
    }
  }

  /** Has the publishers told of what it holds, and of all that comes later. */
  giveUp(): void {
    this.keeping = false;
    for (const entry of this.kept) this.drop(entry);
  }

  /** Lets go of all, as delivered. */
  clear(): void {
    for (const entry of this.kept) this.release(entry);
  }

  /** The batches with any id in `extents`, oldest first. Each of a hub's clients wants few of them. */
  private within(extents: readonly Extent[]): Iterable<Kept> {
    const ids = extents.filter((extent) => extent !== 'any');
    if (ids.length < extents.length) return this.kept;
    if (!this.byId) {
      this.byId = createIndex(this.port.kind);
      for (const entry of this.kept) for (const id of idsOf(entry)) this.byId.add(id, entry);
    }
    return [...new Set(ids.flatMap((id) => this.byId!.matchedBy(id)))].sort((a, b) => a.serial - b.serial);
  }

  private hold(entry: Kept, owed: Part, awaited: boolean): void {
    const { batch, held, owed: before } = entry;
    if (batch.countOf(before) === 0) return;
    entry.owed = owed;
    entry.held = awaited ? batch.placesOf(owed) : [];
    if (batch.countOf(owed) > 0) batch.receipt.hold('parked', entry.held);
    batch.receipt.release('parked', held);
  }

  /** Of the `latest` source if that has its share or more, or else of the heaviest. */
  private oldestOfHeavy(latest: Source): Kept {
    const { shares, load } = this;
    const own = shares.get(latest);
    if (own && own.size * shares.size >= load.size) return own.queue.first;
    return [...shares.values()].reduce((most, share) => (share.size > most.size ? share : most)).queue.first;
  }

  private drop(oldest: Kept): void {
    const { batch, part, owed } = oldest;
    for (const { id } of batch.routesOf(part)) this.counted.add(id, 1);
    this.owedAndLost += batch.countOf(owed);
    this.port.dropped(batch.countOf(owed));
    batch.receipt.fail({
      reason: Loss.cutOff,
      only: batch.placesOf(owed),
      link: this.standsIn ? this.model.title : undefined,
    });
    this.release(oldest);
  }

  /** It must be the oldest of its source. */
  private release(entry: Kept): void {
    const { batch, size, owed, held } = entry;
    const share = this.shares.get(batch.source)!;
    this.kept.delete(entry);
    if (this.byId) for (const id of idsOf(entry)) this.byId.delete(id, entry);
    share.queue.shift();
    share.size -= size;
    if (share.queue.length === 0) this.shares.delete(batch.source);
    this.load.count -= batch.routes.length;
    this.load.size -= size;
    batch.letGo();
    if (batch.countOf(owed) > 0) batch.receipt.release('parked', held);
  }
}

function idsOf({ batch, part }: Kept): Iterable<Id> {
  return new Map(batch.routesOf(part).map(({ id }) => [id.toString(), id])).values();
}
