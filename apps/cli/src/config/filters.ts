import { type Filter, globFilter, mount } from '@chanmesh/proxy';
import type { Kind } from '@chanmesh/router';
import { mistake } from '../failure.js';
import { idKind } from '../input/ids.js';
import type { FilterRules } from './schema.js';
import type { Path, ConfigSource } from './source.js';

/** A filter that blocks what any of the sets of rules blocks. */
export function filterOf(sets: readonly FilterRules[]): Filter<Kind> | undefined {
  const filters = sets.map((rules) => globFilter(rules) as Required<Filter<Kind>>);
  if (filters.length <= 1) return filters[0];
  return {
    blockInward: (id) => filters.some((filter) => filter.blockInward(id)),
    blockOutward: (id) => filters.some((filter) => filter.blockOutward(id)),
  };
}

/** Tries each pattern alone, so that a bad one is reported at its own line and before any peer comes. */
export async function checkFilter(
  source: ConfigSource,
  path: Path,
  rules: FilterRules,
  ids: string,
): Promise<void> {
  if (ids !== 'path' && ids !== 'str') throw source.mistake(path, 'Filters need path or str ids.');
  for (const way of ['inward', 'outward'] as const) {
    for (const rule of ['allow', 'deny'] as const) {
      for (const [index, pattern] of (rules[way]?.[rule] ?? []).entries()) {
        await source.at([...path, way, rule, index], () => {
          checkSpelling(pattern);
          const filter = filterOf([{ [way]: { [rule]: [pattern] } }])!;
          filter[way === 'inward' ? 'blockInward' : 'blockOutward']!(idKind(ids)('/probe'));
        });
      }
    }
  }
}

export function checkMount(prefix: string, ids: string): void {
  if (ids !== 'path') throw mistake('Mounts need path ids.');
  checkSpelling(prefix);
  mount(prefix);
}

/** These slips leave a pattern valid, but matching nothing that its author meant. */
function checkSpelling(pattern: string): void {
  if (/^\s|\s$|[\n\u00a0\u200b\u2060\ufeff]/.test(pattern)) {
    throw mistake('It has a space at one end, or an invisible character. Remove that.');
  }
  if (/\s\/|[,;]$/.test(pattern) || /[,;]\//.test(pattern.replace(/\{.*\}/, ''))) {
    throw mistake('It looks like several patterns. Give each on its own.');
  }
  if (/^[\u2018-\u201e]|[\u2018-\u201e]$/.test(pattern))
    throw mistake('It has curly quotes. Use straight ones.');
}
