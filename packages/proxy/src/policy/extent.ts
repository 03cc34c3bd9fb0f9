import { type Id, pathId } from '@chanmesh/router';
import {
  ExtentIndex,
  formatPath,
  parsePath,
  type PathSegment,
  type RouterPort,
} from '@chanmesh/router/extension';

/** A set of ids: one id, those that a pattern matches, or all. */
export type Extent = Id | 'any';

/** Past this many pairs of alternatives, two patterns are taken to overlap. */
const MAX_PAIRS = 64;
const parsed = new WeakMap<Id, PathSegment[][]>();

export function isConcrete(extent: Extent): extent is Id {
  return extent !== 'any' && !extent.isPattern;
}

/** The same for equal extents. */
export function keyOf(extent: Extent): string {
  return extent === 'any' ? '' : extent.toString();
}

/** Tells whether any of the extents has a concrete id. */
export function matcherOf(kind: RouterPort['kind'], extents: readonly Extent[]): (id: Id) => boolean {
  const index = new ExtentIndex<true>(kind);
  for (const extent of extents) index.add(extent, true);
  return (id) => index.covers(id);
}

/** All that lies at or under a concrete path, of which `''` is the root. */
export function subtree(prefix: string): Extent {
  return prefix === '' ? 'any' : pathId(`${prefix}/**`);
}

/** An extent that has all the ids which both have, and seldom more. `undefined` if they are sure to have none in common. */
export function overlap(a: Extent, b: Extent): Extent | undefined {
  if (a === 'any' || b === 'any') return a === 'any' ? b : a;
  if (!a.isPattern && !b.isPattern) return a.toString() === b.toString() ? a : undefined;
  const narrower = a.isPattern ? b : a;
  if (a.kind !== 'path') return narrower;
  const [ofA, ofB] = [alternativesOf(a), alternativesOf(b)];
  if (ofA.length * ofB.length > MAX_PAIRS) return narrower;
  const shared = ofA
    .flatMap((one) => ofB.map((other) => overlapOfPaths(one, other)))
    .filter((path) => !!path);
  if (shared.length === 0) return undefined;
  if (shared.length > 1 || !narrower.isPattern) return narrower;
  try {
    return pathId(formatPath(shared[0]!));
  } catch {
    return narrower; // it is past the limits on paths
  }
}

function alternativesOf(id: Id): PathSegment[][] {
  let alternatives = parsed.get(id);
  if (!alternatives) parsed.set(id, (alternatives = parsePath(id.toString())));
  return alternatives;
}

function overlapOfPaths(a: readonly PathSegment[], b: readonly PathSegment[]): PathSegment[] | undefined {
  const shared: PathSegment[] = [];
  for (let at = 0; at < Math.max(a.length, b.length); at++) {
    const [one, other] = [a[at], b[at]];
    if (one?.type === 'globstar' || other?.type === 'globstar') {
      const aIsWider = one?.type === 'globstar' && (other?.type !== 'globstar' || a.length <= b.length);
      const [wider, rest] = aIsWider ? [a.slice(at), b.slice(at)] : [b.slice(at), a.slice(at)];
      return endsAgree(wider, rest) ? [...shared, ...rest] : undefined;
    }
    const segment = one && other && overlapOfSegments(one, other);
    if (!segment) return undefined;
    shared.push(segment);
  }
  return shared;
}

/** Compares two paths from their ends, as far as the first `**`. */
function endsAgree(a: readonly PathSegment[], b: readonly PathSegment[]): boolean {
  for (let at = -1; ; at--) {
    const [one, other] = [a.at(at), b.at(at)];
    if (one?.type === 'globstar' || other?.type === 'globstar') return true;
    if (!one || !other || !overlapOfSegments(one, other)) return false;
  }
}

function overlapOfSegments(a: PathSegment, b: PathSegment): PathSegment | undefined {
  if (a.type !== 'literal') return b.type === 'literal' ? overlapOfSegments(b, a) : a.type === 'star' ? b : a;
  if (b.type === 'literal') return a.text === b.text ? a : undefined;
  return b.type !== 'glob' || (a.text.startsWith(b.parts[0]!) && a.text.endsWith(b.parts.at(-1)!))
    ? a
    : undefined;
}

/** Counts extents, as two of a peer's names can mean the same here. `changed` hears of the first use of each, and the last. */
export class ExtentUses {
  private counts: Map<string, { readonly extent: Extent; count: number }> | undefined;

  constructor(private readonly changed: (extent: Extent, on: boolean) => void) {}

  get size(): number {
    return this.counts?.size ?? 0;
  }

  get all(): Extent[] {
    return Array.from(this.counts?.values() ?? [], ({ extent }) => extent);
  }

  count(extents: readonly Extent[], on: boolean): void {
    const counts = (this.counts ??= new Map<string, { readonly extent: Extent; count: number }>());
    for (const extent of extents) {
      const use = counts.get(keyOf(extent)) ?? { extent, count: 0 };
      if ((use.count += on ? 1 : -1) > 0) counts.set(keyOf(extent), use);
      else counts.delete(keyOf(extent));
      if (use.count === Number(on)) this.changed(use.extent, on);
    }
  }
}
