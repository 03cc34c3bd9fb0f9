import type { Id } from '@chanmesh/router';
import { costOfInterest } from '../../policy/costs.js';
import { type Extent, keyOf } from '../../policy/extent.js';
import type { Ingress } from '../../policy/ingress.js';
import { type Op, Status } from '../../wire/ops.js';
import type { Demand } from './demand.js';
import { MAX_MUTES } from './mutes.js';
import type { Outbound } from './outbound.js';
import type { Interest, Routes } from './routes.js';

/** Counts extents, as two of a peer's names can mean the same here. `changed` hears of the first use of each, and the last. */
class Uses {
  private readonly counts = new Map<string, { readonly extent: Extent; count: number }>();

  constructor(private readonly changed: (extent: Extent, on: boolean) => void) {}

  get all(): Extent[] {
    return Array.from(this.counts.values(), ({ extent }) => extent);
  }

  count(extents: readonly Extent[], on: boolean): void {
    for (const extent of extents) {
      const use = this.counts.get(keyOf(extent)) ?? { extent, count: 0 };
      if ((use.count += on ? 1 : -1) > 0) this.counts.set(keyOf(extent), use);
      else this.counts.delete(keyOf(extent));
      if (use.count === Number(on)) this.changed(use.extent, on);
    }
  }
}

/** What one neighbour has said that it wants published to it, in this router's names. It keeps the routes and the demand in step. */
export class PeerInterests {
  /** By the peer's name, where `''` stands for everything: its extents here, and what the filter leaves of those. */
  private readonly wants = new Map<string, Record<'routed' | 'demanded', readonly Extent[]>>();
  private readonly needs = new Map<string, readonly Extent[]>();
  private readonly muted = new Map<string, Id>();
  private readonly uses: Record<'routed' | 'demanded' | 'needed', Uses>;
  private cost = 0;

  constructor(
    private readonly outbound: Outbound,
    private readonly ingress: Pick<Ingress, 'checkCount' | 'readId' | 'readName'>,
    private readonly routes: Routes,
    demand: Demand,
  ) {
    const [wants, needs]: [Interest, Interest] = [{ wants: outbound }, { needs: outbound }];
    this.uses = {
      routed: new Uses((extent, on) => routes.file(extent, wants, on)),
      demanded: new Uses((extent, on) => demand.file(extent, outbound, on)),
      needed: new Uses((extent, on) => routes.file(extent, needs, on)),
    };
  }

  get any(): boolean {
    return this.wants.size > 0;
  }

  get heldBytes(): number {
    return this.cost;
  }

  /** What it wants, as far as its link's mount and `globFilter` let that through. */
  get wanted(): Extent[] {
    return this.uses.demanded.all;
  }

  /** What it has said that its own side of a cycle needs, if it has. */
  get needed(): Extent[] | undefined {
    return this.outbound.status.peerSays(Status.needs) ? this.uses.needed.all : undefined;
  }

  onSubscribe({ op, id: name }: Op<'subscribe' | 'unsubscribe'>): void {
    const on = op === 'subscribe';
    if (name !== '' && on !== this.wants.has(name))
      this.want(name, on ? this.read(name, this.wants.size) : undefined);
    this.review();
  }

  onNeeds({ id: name, on }: Op<'needs'>): void {
    const { needs } = this;
    if (on === needs.has(name)) return;
    const extents =
      needs.get(name) ??
      (this.outbound.policy.translatesWants ? this.read(name, needs.size) : ['any' as const]);
    if (on) needs.set(name, extents);
    else needs.delete(name);
    this.charge(name, extents, on);
    this.uses.needed.count(extents, on);
  }

  onMute({ name, on }: Op<'mute'>): void {
    const { muted } = this;
    if (on === muted.has(name) || (on && muted.size >= MAX_MUTES)) return;
    const id = muted.get(name) ?? this.ingress.readName(name, undefined);
    if (on) muted.set(name, id);
    else muted.delete(name);
    this.charge(name, [id], on);
    this.routes.mute(this.outbound, [...muted.values()]);
  }

  /** The peer's status has changed. */
  review(): void {
    const { status, policy } = this.outbound;
    const has = this.wants.has('');
    const all =
      status.peerSays(Status.everything) || (this.wants.size > Number(has) && !policy.translatesWants);
    if (all !== has) this.want('', all ? ['any'] : undefined);
  }

  /** The link has a new filter. */
  refilter(): void {
    for (const [name, { routed }] of [...this.wants]) this.want(name, routed);
  }

  clear(): void {
    for (const name of [...this.wants.keys()]) this.want(name, undefined);
    for (const id of [...this.needs.keys()]) this.onNeeds({ op: 'needs', id, on: false });
    if (this.muted.size > 0) this.routes.mute(this.outbound, []);
  }

  private read(name: string, count: number): Id[] {
    const { policy } = this.outbound;
    this.ingress.checkCount(count, 'announced more ids');
    const theirs = this.ingress.readId(name, undefined);
    return policy.translatesWants ? policy.receiverIn(theirs) : [];
  }

  /** Files the new before it takes out the old. */
  private want(name: string, routed: readonly Extent[] | undefined): void {
    const before = this.wants.get(name);
    const now = routed && {
      routed,
      demanded: routed.flatMap((extent) => this.outbound.policy.bounds('blockOutward', extent)),
    };
    if (now) this.wants.set(name, now);
    else this.wants.delete(name);
    for (const entry of [now, before]) {
      if (!entry) continue;
      this.charge(name, entry.routed, entry === now);
      for (const use of ['routed', 'demanded'] as const) this.uses[use].count(entry[use], entry === now);
    }
  }

  private charge(name: string, extents: readonly Extent[], on: boolean): void {
    this.cost +=
      (on ? 1 : -1) *
      costOfInterest(
        name,
        extents.filter((extent) => extent !== 'any'),
      );
  }
}
