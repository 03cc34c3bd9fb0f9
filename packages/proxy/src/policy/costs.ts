import type { Id } from '@chanmesh/router';
import { parsePath } from '@chanmesh/router/extension';

/** What the things that a peer can make a router keep take of its heap, in bytes. Measured on Node 20, and rounded up. */
export const Cost = {
  link: 24_000,
  offerTaken: 2400,
  offerMade: 400,
  route: 1600,
  ticket: 500,
  receipt: 300,
  interest: 700,
  entry: 1200,
  entryTold: 40,
  /** For each segment of each of a pattern's alternatives. */
  patternNode: 200,
  /** Only to decide when to add up again. */
  mostForMessage: 8192,
} as const;

/** What it takes to keep a peer's id in tables, under its own name and this router's. */
export function costOfId(id: Id): number {
  const text = id.toString();
  const nodes =
    id.isPattern && id.kind === 'path' ? parsePath(text).reduce((sum, { length }) => sum + length, 0) : 0;
  return 8 * text.length + nodes * Cost.patternNode;
}

/** For what a peer wants under `name`, which stands for `ids` here. */
export function costOfInterest(name: string, ids: readonly (Id | 'any')[]): number {
  return ids.reduce(
    (sum, id) => sum + (id === 'any' ? 0 : Cost.interest + costOfId(id)),
    Cost.interest / 4 + 2 * name.length,
  );
}
