import type { Id, Kind, PathKind, StrKind } from '@chanmesh/router';
import { ChanmeshError, checkKeys, messageOf, printable } from '@chanmesh/router/base';
import type { Filter } from './filter.js';
import { GlobBounds, globBounds } from './glob-bounds.js';
import { compileGlob, type Glob } from './glob.js';

/** Patterns in micromatch's syntax, matched against this router's name for an id. */
export interface GlobRules {
  /** Only matching ids cross. If absent, all do; if empty, none. */
  readonly allow?: readonly string[];
  /** Matching ids never cross, even if allowed. */
  readonly deny?: readonly string[];
}

/** The rules of `globFilter` for each direction. Without rules for one, everything crosses that way. */
export interface GlobFilterOptions {
  /** For messages from the peer. */
  readonly inward?: GlobRules;
  /** For messages to the peer. */
  readonly outward?: GlobRules;
}

interface Rule extends Glob {
  /** Where it stands in the options, and its text. */
  readonly label: string;
  readonly pattern: string;
}

/** A filter for path or string ids, from lists of glob patterns. */
export function globFilter(options: GlobFilterOptions): Required<Filter<PathKind | StrKind>> {
  checkKeys('the argument of globFilter', options, ['inward', 'outward']);
  return {
    blockInward: compileRules('inward', options.inward),
    blockOutward: compileRules('outward', options.outward),
  };
}

function compileRules(direction: string, rules: GlobRules = {}): (id: Id<unknown, Kind>) => boolean {
  checkKeys(`${direction} of globFilter`, rules, ['allow', 'deny']);
  const allow = compileList(`${direction}.allow`, rules.allow);
  const deny = compileList(`${direction}.deny`, rules.deny) ?? [];
  const misfit = [...deny, ...(allow ?? [])].find((rule) => !rule.suitsPaths);
  const blocks = (id: Id<unknown, Kind>): boolean => {
    let text = id.toString();
    if (id.kind === 'path') {
      // A deny rule that can never match must not pass for protection.
      if (misfit)
        refuse(`${misfit.label} cannot match a path; start it with a slash and leave no segment empty`);
      if (text.includes('\\')) text = text.replace(/\\(.)/gs, '$1');
    }
    return matchesAny(deny, text, id) || (allow !== undefined && !matchesAny(allow, text, id));
  };
  globBounds.set(blocks, new GlobBounds(rules.allow, rules.deny ?? []));
  return blocks;
}

/** To micromatch a pattern also matches its own text. A wildcard id is no such text. */
function matchesAny(rules: readonly Rule[], text: string, id: Id<unknown, Kind>): boolean {
  for (const rule of rules) if (rule.matches(text) || (text === rule.pattern && !id.isPattern)) return true;
  return false;
}

function compileList(name: string, patterns: unknown): Rule[] | undefined {
  if (patterns === undefined) return undefined;
  if (!Array.isArray(patterns)) refuse(`${name} must be an array of patterns`);
  return Array.from(patterns, (pattern: unknown) => {
    if (typeof pattern !== 'string' || pattern === '') refuse(`${name} must hold only non-empty strings`);
    const label = `the pattern "${pattern}" in ${name}`;
    try {
      return { label, pattern, ...compileGlob(pattern) };
    } catch (cause) {
      return refuse(`${label} is invalid: ${messageOf(cause)}`);
    }
  });
}

function refuse(problem: string): never {
  throw new ChanmeshError('ERR_INVALID_ARGUMENT', `globFilter: ${printable(problem)}.`);
}
