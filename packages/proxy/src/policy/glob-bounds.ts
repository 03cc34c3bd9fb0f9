import { pathId } from '@chanmesh/router';
import { type Extent, keyOf, overlap } from './extent.js';

/** A segment of a glob that means the same in a path pattern. */
const PLAIN_SEGMENT = /^(?:\*\*?|[^*?[\]{}()\\]+)$/;

/** What one direction of a `globFilter` does to whole patterns, as far as its rules can be read as paths. */
export class GlobBounds {
  private readonly allowed: readonly Extent[] | undefined;
  private readonly denied: readonly Extent[];

  constructor(allow: readonly string[] | undefined, deny: readonly string[]) {
    this.allowed = allow?.map((glob) => widen(glob));
    this.denied = deny.map((glob) => widen(glob)).filter((extent, place) => keyOf(extent) === deny[place]);
  }

  /** Extents that have all the paths of `extent` which may pass. */
  narrow(extent: Extent): Extent[] {
    const parts = this.allowed?.flatMap((allowed) => overlap(allowed, extent) ?? []) ?? [extent];
    return parts.filter((part) => !this.denied.some((denied) => covers(denied, part)));
  }
}

/** By a filter's `blockInward` or `blockOutward`. */
export const globBounds = new WeakMap<object, GlobBounds>();

/** A path pattern that matches all that the glob does. */
function widen(glob: string): Extent {
  const [root, ...segments] = glob.split('/');
  const odd = segments.findIndex((segment) => !PLAIN_SEGMENT.test(segment));
  try {
    return root === ''
      ? pathId(['', ...(odd < 0 ? segments : [...segments.slice(0, odd), '**'])].join('/'))
      : 'any';
  } catch {
    return 'any';
  }
}

/** Sure only of a rule whose `**`, if it has one, is at its end. */
function covers(rule: Extent, extent: Extent): boolean {
  const shared =
    keyOf(rule).includes('**/') || keyOf(extent).includes('{') ? undefined : overlap(rule, extent);
  return (
    shared !== undefined &&
    keyOf(shared) === keyOf(extent) &&
    (!keyOf(extent).includes('**') || keyOf(rule).endsWith('**'))
  );
}
