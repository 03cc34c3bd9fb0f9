import type { Kind } from '@chanmesh/router';
import { createIndex, type IdIndex } from '@chanmesh/router/extension';
import { type Extent, keyOf } from '../../policy/extent.js';
import type { Counted } from '../../policy/tally.js';
import type { Format } from '../../wire/batch.js';
import { type Op, Roles } from '../../wire/ops.js';
import type { BusLink } from '../shared/bus-link.js';
import { readExtent } from '../../policy/gap-format.js';
import { KeptBatches } from '../shared/kept-batches.js';
import type { Part, PublishBatch, Source } from '../shared/publish-batch.js';
import type { Tables } from '../shared/role.js';
import type { Destination, Route } from '../shared/route.js';
import { rosterKey } from './roster.js';

/** An entry of a client's roster: so many clients that wanted it are to come back. */
interface Awaited {
  readonly extent: Extent;
  readonly key: number;
  readonly count: number;
}

/** What one client has said. It counts only for that client's own messages. */
interface Claim {
  readonly awaited: readonly Awaited[];
  readonly complete: boolean;
  index?: IdIndex<Kind, Awaited>;
}

/** At a hub that has just started: keeps what is published until the clients of one hub before it are all back. */
export class RestartBuffer implements Destination {
  readonly open = true;
  readonly format: Format;
  private readonly kept: KeptBatches;
  /** How many that receive are still away; and by roster key, how many are back. */
  private away: number;
  private readonly back = new Map<number, number>();
  private readonly claims = new Map<Source, Claim>();
  /** What it has the router ask its links for. */
  private readonly demanded = new Map<string, Awaited>();
  /** By roster key, and then by their own: the extents that any claim has. */
  private readonly claimed = new Map<number, Map<string, Extent>>();
  /** What ends its keeping. Empty once it has. */
  private readonly undo: (() => void)[];

  /** It takes the format and limits of the `first` link. This router has already published `early`. */
  constructor(
    private readonly tables: Tables,
    first: BusLink,
    receivers: number,
    early: readonly Counted[],
  ) {
    this.format = first.link.format;
    this.away = receivers;
    this.kept = new KeptBatches(tables.port, first.link, false);
    this.kept.noteMissed(early);
    tables.writer.seal();
    tables.gaps.buffers.add(this.kept);
    this.undo = [tables.routes.lead(['any'], this), () => tables.gaps.buffers.delete(this.kept)];
  }

  get keeping(): boolean {
    return this.undo.length > 0;
  }

  get empty(): boolean {
    return this.kept.count === 0;
  }

  get stillAway(): number {
    return this.keeping ? Math.max(0, this.away) : 0;
  }

  /** How many clients that wanted an extent are still away. */
  awaitedFor(extent: Extent): number {
    const awaited = this.demanded.get(keyOf(extent));
    return awaited ? this.missing(awaited) : 0;
  }

  accepts(): boolean {
    return true;
  }

  offer(batch: PublishBatch, part: Part): boolean {
    const owed = batch.partOf(part, (route) => this.isOwed(batch, route));
    const kept = this.claims.get(batch.source)?.complete ? owed : part;
    if (batch.countOf(kept) > 0) this.kept.add(batch, kept, owed);
    return true;
  }

  /** A client is back, and is to go on sending what those who are not yet want. */
  admit(
    { policy, inbound, outbound }: BusLink,
    { complete, names = [], keys = [], counts = [] }: Op<'returning'>,
  ): void {
    const { demand } = this.tables;
    if (!this.keeping) return;
    const awaited = names.flatMap((name, place) => {
      const entry = { key: keys[place] ?? 0, count: counts[place] ?? 0 };
      const extents = this.missing(entry) > 0 ? policy.extentIn(readExtent(name, inbound.ingress)) : [];
      return extents.map((extent) => ({ ...entry, extent }));
    });
    this.claims.set(inbound, { awaited, complete: Boolean(complete) });
    if (!complete) this.undo.push(demand.takeWhole(outbound));
    for (const each of awaited) {
      const claimed = this.claimed.get(each.key) ?? new Map<string, Extent>();
      this.claimed.set(each.key, claimed.set(keyOf(each.extent), each.extent));
      if (this.demanded.has(keyOf(each.extent))) continue;
      this.demanded.set(keyOf(each.extent), each);
      demand.count(each.extent, 'standIns', true);
    }
  }

  /** Tells a client that is back what it has missed. It is `due` what was kept, a gap in its place, or nothing if that has come another way. */
  serve(link: BusLink, { roles, own = [] }: Op<'returning'>, due: 'kept' | 'gap' | 'nothing'): void {
    const { back, kept, tables } = this;
    if (!this.keeping) return;
    for (const batch of due === 'kept'
      ? kept.replay(link.outbound, tables.routes, link.interests.routed)
      : [])
      tables.forwarder.send(batch);
    tables.gaps.tell(link, due !== 'gap' || this.empty ? kept.missed : [{ extent: 'any', count: 0 }]);
    const wanted = own.flatMap((name) => link.policy.extentIn(readExtent(name, link.inbound.ingress)));
    const keys = [...new Set(wanted.map(rosterKey))];
    for (const key of keys) back.set(key, (back.get(key) ?? 0) + 1);
    if (roles & Roles.receives) this.away--;
    if (this.away <= 0) return this.close();
    const affected = keys.flatMap((key) => [...(this.claimed.get(key)?.values() ?? [])]);
    kept.review(affected, (batch, route) => this.isOwed(batch, route));
    for (const extent of affected) if (this.awaitedFor(extent) === 0) this.withdraw(extent);
  }

  /** Has the publishers told of what it holds for those who are still away, and of all that comes for them later. */
  giveUp(): void {
    this.tables.writer.seal();
    this.kept.giveUp();
  }

  close(): void {
    this.tables.writer.seal();
    for (const undo of this.undo.splice(0)) undo();
    for (const { extent } of this.demanded.values()) this.withdraw(extent);
    this.claims.clear();
    this.claimed.clear();
    this.kept.clear();
  }

  private missing({ key, count }: Omit<Awaited, 'extent'>): number {
    return Math.max(0, count - (this.back.get(key) ?? 0));
  }

  private isOwed({ source }: PublishBatch, { id }: Route): boolean {
    const claim = this.claims.get(source);
    if (!claim?.awaited.length) return false;
    if (!claim.index) {
      claim.index = createIndex(this.tables.port.kind);
      for (const each of claim.awaited) if (each.extent !== 'any') claim.index.add(each.extent, each);
    }
    return claim.index.matching(id).some((awaited) => this.missing(awaited) > 0);
  }

  private withdraw(extent: Extent): void {
    if (this.demanded.delete(keyOf(extent))) this.tables.demand.count(extent, 'standIns', false);
  }
}
