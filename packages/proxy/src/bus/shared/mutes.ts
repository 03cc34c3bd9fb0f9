import type { Id, IdKind, Kind } from '@chanmesh/router';
import { createIndex, type IdIndex, nameOf } from '@chanmesh/router/extension';
import { type Extent, isConcrete, overlap, subtree } from '../../policy/extent.js';
import type { Outbound } from './outbound.js';

/** The most that one link has. */
export const MAX_MUTES = 256;
/** How many of an id's prefixes are tried before the id itself. */
const MAX_DEPTH = 6;

interface Mute {
  readonly link: Outbound;
  readonly theirs: Id;
  /** Absent for an id that has no name here. */
  readonly local: Id | undefined;
}

/**
 * What neighbours have been told to keep to themselves. It serves where they cannot be told what is wanted, as when a
 * filter hides that: a mute names only what the neighbour itself has sent.
 */
export class Mutes {
  private readonly byLink = new Map<Outbound, Set<Mute>>();
  private readonly byId: IdIndex<Kind, Mute>;

  constructor(kind: IdKind<Kind>) {
    this.byId = createIndex(kind);
  }

  has(link: Outbound): boolean {
    return this.byLink.has(link);
  }

  /** Mutes as much around the id that the peer calls `name` as nobody wants. */
  add(link: Outbound, name: Id, isWanted: (local: Extent) => boolean): void {
    const { policy } = link;
    const mutes = this.byLink.get(link) ?? new Set();
    if (link.link.terms.version < 3 || mutes.size >= MAX_MUTES) return;
    for (const { theirs } of mutes) if (overlap(theirs, name)) return;
    const segments =
      name.kind === 'path' && policy.translatesWants
        ? name.toString().slice(0, 256).split('/').slice(0, -1)
        : [];
    const around = segments
      .slice(1, 1 + MAX_DEPTH)
      .map((_, depth) => subtree(segments.slice(0, depth + 2).join('/')) as Id);
    const theirs = [...around, name].find((each) => !policy.extentIn(each).some(isWanted));
    if (!theirs) return;
    const mute = { link, theirs, local: policy.receiverIn(theirs)[0] };
    this.byLink.set(link, mutes.add(mute));
    if (mute.local) this.byId.add(mute.local, mute);
    link.link.send(0, { op: 'mute', name: nameOf(theirs), on: true });
  }

  /** An extent has come to be wanted, of the links for which it `isDue`. */
  lift(extent: Extent, isDue: (link: Outbound) => boolean): void {
    if (this.byLink.size === 0) return;
    const all = (): Mute[] => [...this.byLink.values()].flatMap((mutes) => [...mutes]);
    for (const mute of isConcrete(extent) ? this.byId.matching(extent) : all())
      if (mute.local && overlap(mute.local, extent) && isDue(mute.link)) this.delete(mute);
  }

  clear(link: Outbound): void {
    for (const mute of this.byLink.get(link) ?? []) this.delete(mute);
  }

  private delete(mute: Mute): void {
    const { link, theirs, local } = mute;
    const mutes = this.byLink.get(link)!;
    if (mutes.delete(mute) && mutes.size === 0) this.byLink.delete(link);
    if (local) this.byId.delete(local, mute);
    link.link.tell(0, { op: 'mute', name: nameOf(theirs), on: false });
  }
}
