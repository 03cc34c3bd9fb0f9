// Small worlds of paths and patterns, in which a claim about a set of ids can be checked against every id.
import type { PeerOptions } from '@chanmesh/proxy';
import { type IdKind, type Kind, pathId } from '@chanmesh/router';
import { createIndex } from '@chanmesh/router/extension';
import fc from 'fast-check';
import { type Extent, keyOf } from '../../src/policy/extent.js';
import { IdPolicy } from '../../src/policy/id-policy.js';

/** Path ids, as the parts that work with any kind take them. */
export const KIND = pathId as IdKind<Kind>;

const NAMES = ['a', 'b', 'ab'];

function pathsOf(depth: number): string[] {
  const parents = depth === 1 ? [''] : pathsOf(depth - 1);
  return parents.flatMap((parent) => NAMES.map((name) => `${parent}/${name}`));
}

/** Every path of up to four of the names. */
export const PATHS = [1, 2, 3, 4].flatMap(pathsOf);

/** Paths and patterns over the same names. */
export const pattern = fc
  .array(fc.constantFrom(...NAMES, '*', '**', 'a*', '*b', '{a,b}'), { minLength: 1, maxLength: 3 })
  .map((segments) => `/${segments.join('/')}`);

export const extentOf = (text: string): Extent => (text === 'any' ? 'any' : pathId(text));

export const textOf = (extent: Extent | undefined) => extent && (keyOf(extent) || 'any');

const index = createIndex<Kind, string>(KIND);
for (const path of PATHS) index.add(pathId(path), path);

/** Those of `PATHS` that lie in any of the extents, as the router's own matcher has it. */
export function pathsIn(...extents: Extent[]): string[] {
  const found = new Set(extents.flatMap((extent) => (extent === 'any' ? PATHS : index.matchedBy(extent))));
  return PATHS.filter((path) => found.has(path));
}

export function without(paths: string[], others: string[]): string[] {
  const excluded = new Set(others);
  return paths.filter((path) => !excluded.has(path));
}

/** A link's policy at a router with path ids. A filter or translator that throws fails the test. */
export function policyOf(options: PeerOptions): IdPolicy {
  const fault = (error: Error) => {
    throw error;
  };
  return new IdPolicy({ kind: KIND, fault }, 'the peer', options);
}
