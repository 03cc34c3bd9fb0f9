import { type Filter, mount, type Translator } from '@chanmesh/proxy';
import type { Kind } from '@chanmesh/router';
import { filterOf } from '../config/filters.js';
import type { FilterRules } from '../config/schema.js';

/** Which ids cross a link or a bridge, and under what names. */
export interface Policy {
  readonly filter: Filter<Kind> | undefined;
  readonly translator: Translator<Kind> | undefined;
}

export function policyOf(filter: readonly FilterRules[], prefix: string | undefined): Policy {
  return { filter: filterOf(filter), translator: prefix === undefined ? undefined : mount(prefix) };
}
