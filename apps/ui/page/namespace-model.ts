import type { ListedId } from '@chanmesh/proxy';
import { type Id, pathId, type PathKind } from '@chanmesh/router';
import { createIndex, PathFolder } from '@chanmesh/router/extension';
import type { TrafficKind, TrafficRow } from '../src/traffic.js';
import type { Mount } from './mesh-model.js';

export const MAX_LISTED = 50_000;

type Role = ListedId['role'];

/** An id, or a pattern that stands for many. */
export interface IdRow {
  readonly key: string;
  readonly roles: Set<Role>;
  readonly kinds: Set<TrafficKind>;
  /** The labels of the routers that are mounted here. */
  readonly mounted: Set<string>;
  /** The attached ids that are folded into it. */
  readonly ids: string[];
  messages: number;
  bytes: number;
  /** Messages a second that this pattern matches, but that other rows count. */
  covered: number;
  /** False if its messages may be counted in the row of a pattern. */
  isMeasured: boolean;
}

/** Joins what is attached, what is mounted and what has traffic into rows, with similar ids folded. */
export class NamespaceModel {
  private folder = new PathFolder();
  private roles = new Map<string, Set<Role>>();
  private folded = new Map<string, { roles: Set<Role>; ids: string[] }>();

  /** Replaces the attached ids. Only the first `MAX_LISTED` count. */
  list(listing: readonly ListedId[]): void {
    this.folder = new PathFolder();
    this.roles = new Map();
    this.folded = new Map();
    for (const { id, role } of listing.slice(0, MAX_LISTED))
      this.roles.set(id.value, (this.roles.get(id.value) ?? new Set<Role>()).add(role));
    for (const [id, roles] of this.roles) {
      const pattern = this.fold(id);
      const group = this.folded.get(pattern) ?? { roles: new Set(), ids: [] };
      this.folded.set(pattern, group);
      for (const role of roles) group.roles.add(role);
      group.ids.push(id);
    }
  }

  /** The rows that have `text`, which is in lower case. An id that has it is taken out of a pattern that has not. */
  rows(traffic: readonly TrafficRow[], mounts: readonly Mount[], text: string): IdRow[] {
    const has = (key: string): boolean => key.toLowerCase().includes(text);
    return this.allRows(traffic, mounts).flatMap((row) => {
      if (has(row.key) || [...row.roles, ...row.kinds].some((word) => word === text)) return row;
      return row.ids
        .filter(has)
        .map((id) => ({ ...newRow(id), roles: this.roles.get(id)!, isMeasured: row.messages === 0 }));
    });
  }

  private allRows(traffic: readonly TrafficRow[], mounts: readonly Mount[]): IdRow[] {
    // The folder learns from all of them before it gives any its row.
    for (const { path } of mounts) this.fold(`${path}/**`);
    for (const { pattern } of traffic) this.fold(pattern);
    const rows = new Map<string, IdRow>();
    const rowOf = (id: string): IdRow => {
      const key = this.fold(id);
      if (!rows.has(key)) rows.set(key, newRow(key));
      return rows.get(key)!;
    };
    for (const [pattern, { roles, ids }] of this.folded) {
      const row = rowOf(pattern);
      for (const role of roles) row.roles.add(role);
      for (const id of ids) row.ids.push(id);
    }
    for (const { path, label } of mounts) rowOf(`${path}/**`).mounted.add(label);
    for (const { pattern, kinds, messages, bytes } of traffic) {
      const row = rowOf(pattern);
      for (const kind of kinds) row.kinds.add(kind);
      row.messages += messages;
      row.bytes += bytes;
    }
    noteOverlaps([...rows.values()]);
    return Array.from(rows.values(), (row) => (standsForOne(row) ? { ...row, key: row.ids[0]! } : row));
  }

  /** The folder would misread alternatives, and lose what follows a `**`. */
  private fold(id: string): string {
    return id.includes('{') || id.includes('**/') ? id : this.folder.fold(id);
  }
}

function newRow(key: string): IdRow {
  const sets = { roles: new Set<Role>(), kinds: new Set<TrafficKind>(), mounted: new Set<string>() };
  return { key, ...sets, ids: [], messages: 0, bytes: 0, covered: 0, isMeasured: true };
}

function standsForOne({ ids, kinds, mounted }: IdRow): boolean {
  return ids.length === 1 && kinds.size === 0 && mounted.size === 0;
}

function noteOverlaps(rows: readonly IdRow[]): void {
  const patterns = createIndex<PathKind, IdRow>(pathId);
  for (const row of rows) {
    const id = row.key.includes('*') || row.key.includes('{') ? parsed(row.key) : undefined;
    if (id?.isPattern) patterns.add(id, row);
  }
  for (const row of rows) {
    const example = parsed(row.key.replace(/(?<!\\)\*+/g, '0'));
    if (!example || example.isPattern) continue;
    for (const wider of patterns.matching(example)) {
      if (wider === row) continue;
      wider.covered += row.messages;
      if (wider.messages > 0 && row.kinds.size === 0) row.isMeasured = false;
    }
  }
}

/** A mount is only a peer's claim, and may be no path at all. */
function parsed(text: string): Id<unknown, PathKind> | undefined {
  try {
    return pathId(text);
  } catch {
    return undefined;
  }
}
