import { malformed } from '@chanmesh/link/extension';
import { nameOf } from '@chanmesh/router/extension';
import { type Extent, isConcrete, keyOf, subtree } from './extent.js';
import type { IdPolicy } from './id-policy.js';
import type { Ingress } from './ingress.js';
import type { Counted } from './tally.js';
import type { Op } from '../wire/ops.js';

/** Up to this many ids are told of one by one. */
export const FEW_IDS = 16;
const MAX_NAMES = 512;
const FIRST_SEGMENT = /^\/[^/\\*{]+(?=\/|$)/;

export function areFewIds(missed: readonly Counted[]): boolean {
  return missed.length <= FEW_IDS && missed.every(({ extent }) => isConcrete(extent));
}

/** 0, for unknown, if any count is. */
export function totalOf(missed: readonly Counted[]): number {
  return missed.every(({ count }) => count > 0) ? missed.reduce((sum, { count }) => sum + count, 0) : 0;
}

export function nameOfExtent(extent: Extent): string {
  return extent === 'any' ? '' : nameOf(extent);
}

/** A name that cannot be read here was passed on by a relay with wider limits, and may stand for anything. */
export function readExtent(name: string, ingress: Ingress): Extent {
  try {
    return name === '' ? 'any' : ingress.readName(name, undefined);
  } catch {
    return 'any';
  }
}

/** Says that messages were `missed`, in the peer's names. Version 2 reads only `id`, `count` and `families`. */
export function gapOps(missed: readonly Counted[], serial: number, path: readonly string[]): Op<'gap'>[] {
  const op = { op: 'gap', serial, path, families: [] } as const;
  if (areFewIds(missed))
    return missed.map(({ extent, count }) => ({ ...op, id: nameOfExtent(extent), count }));
  const firsts = new Set(
    missed.map(
      ({ extent }) => extent !== 'any' && extent.kind === 'path' && FIRST_SEGMENT.exec(keyOf(extent))?.[0],
    ),
  );
  const families = [...firsts].filter((first) => typeof first === 'string');
  return [
    {
      ...op,
      id: '',
      count: totalOf(missed),
      families: families.length === firsts.size && families.length <= FEW_IDS ? families : [],
      names: missed.map(({ extent }) => nameOfExtent(extent)),
      counts: missed.map(({ count }) => count),
    },
  ];
}

/** What a `gap` says was missed, in the peer's names. */
export function readGap(
  { id, count, families, names = [], counts = [] }: Op<'gap'>,
  ingress: Ingress,
): Counted[] {
  if (families.length > FEW_IDS || names.length > MAX_NAMES) throw malformed('a gap is bad');
  if (names.length > 0)
    return names.map((name, place) => ({ extent: readExtent(name, ingress), count: counts[place] ?? 0 }));
  const extents = families
    .map((family) => readExtent(family, ingress))
    .map((first) =>
      isConcrete(first) && first.kind === 'path' && FIRST_SEGMENT.exec(keyOf(first))?.[0] === keyOf(first)
        ? subtree(keyOf(first))
        : 'any',
    );
  return (id === '' && extents.length > 0 ? extents : [readExtent(id, ingress)]).map((extent) => ({
    extent,
    count,
  }));
}

export function anythingFrom(policy: IdPolicy): readonly Counted[] {
  return admit(policy, [{ extent: 'any', count: 0 }]);
}

/**
 * What a link lets in of the extents that its peer has named. A function that blocks a pattern may pass ids that it
 * matches. It is taken to pass some, unless nothing is known to be lost there and its answers for other ids can decide.
 */
export function admit(policy: IdPolicy, theirs: readonly Counted[]): Counted[] {
  const doubtful = !theirs.some(({ extent }) => isConcrete(extent));
  const narrow = (local: Extent, count: number): Extent[] =>
    doubtful || count > 0
      ? policy.mayCross('blockInward', local)
      : (policy.narrow('blockInward', local) ?? []);
  return theirs.flatMap(({ extent, count }) =>
    policy
      .extentIn(extent)
      .flatMap((local) => narrow(local, count))
      .map((local) => ({ extent: local, count })),
  );
}
