import type { Id } from '@chanmesh/router';
import { type Numbering, tagOf } from '../../wire/addresses.js';

const MAX_ORIGINS = 32_768;
const MAX_MERGED = 8;

/**
 * The number of the latest message from each origin that has spoken lately. A router that leaves one hub may link to
 * another that is behind, and must not take from that what it has had.
 */
export interface Marks {
  readonly byOrigin: Map<string, number>;
  /** Read only when they are needed, as each may have a thousand origins. */
  readonly merged: Numbering[];
}

export function noMarks(): Marks {
  return { byOrigin: new Map(), merged: [] };
}

export function mark(marks: Marks, origin: string, numbering: Numbering): void {
  if (!numbering.origins) raise(marks, origin, numbering.numbers.at(-1)!);
  else if (marks.merged.push(numbering) > MAX_MERGED) marks.merged.shift();
}

/** Where an origin's ids can pass each other, each has a mark of its own, under this name. */
export function idMark(origin: string, id: Id): string {
  return `${origin} ${tagOf(id.toString())}`;
}

/** Adds the marks of `source` to those that `marks` has by origin. */
export function absorb(marks: Marks, source: Marks): void {
  for (const [origin, number] of source.byOrigin) raise(marks, origin, number);
  for (const { origins, numbers } of source.merged)
    for (const [index, { router }] of origins!.entries()) raise(marks, router, numbers[index]!);
}

export function raise({ byOrigin }: Marks, origin: string, number: number): void {
  if (number <= (byOrigin.get(origin) ?? 0)) return;
  if (byOrigin.set(origin, number).size > MAX_ORIGINS) byOrigin.delete(byOrigin.keys().next().value!);
}
