import type { Id } from '@chanmesh/router';

const FIRST_SEGMENT = /^\/[^/\\*{]+(?=\/|$)/;

/** What a path shares with its relatives: its first segment, if that is plain. Any other id stands alone. */
export function familyOf(kind: string, text: string): string {
  return kind === 'path' ? (FIRST_SEGMENT.exec(text)?.[0] ?? text) : text;
}

export function isFirstSegment(kind: string, family: string): boolean {
  return kind === 'path' && FIRST_SEGMENT.exec(family)?.[0] === family;
}

/** Whether a receiver on `id` could match an id of these families. No families stand for all. */
export function mayMatch(id: Id, families: readonly string[]): boolean {
  const family = familyOf(id.kind, id.toString());
  return families.length === 0 || families.includes(family) || (id.isPattern && family === id.toString());
}
