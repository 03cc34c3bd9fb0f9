import type { Id, Kind } from './id.js';
import type { Matcher } from './id-index.js';
import { matchesPath, matchesSegment } from './path-match.js';
import { escapePath, parsePath, type PathSegment, unescapePath } from './path-syntax.js';
import { PatternTree } from './pattern-tree.js';
import { SortedTexts } from './sorted-texts.js';

type Path = Id<unknown, Kind<'path', string>>;

/** The character that sorts next after a slash. */
const AFTER_SLASH = '0';

export class PathMatcher implements Matcher<Kind<'path', string>> {
  readonly #patterns = new PatternTree();
  readonly #concreteTexts: () => Iterable<string>;
  /** The concrete paths, unescaped. Built when a pattern first asks for them. */
  #concrete: SortedTexts | undefined;

  constructor(concreteTexts: () => Iterable<string>) {
    this.#concreteTexts = concreteTexts;
  }

  add({ value, isPattern }: Path): void {
    if (isPattern) for (const segments of parsePath(value)) this.#patterns.add(segments, value);
    else this.#concrete?.add(unescapePath(value));
  }

  delete({ value, isPattern }: Path): void {
    if (isPattern) for (const segments of parsePath(value)) this.#patterns.delete(segments, value);
    else this.#concrete?.delete(unescapePath(value));
  }

  patternsMatching({ value }: Path): readonly string[] {
    return this.#patterns.matching(unescapePath(value));
  }

  patternsMatchingPlain(text: string): readonly string[] | undefined {
    return this.#patterns.matchingPlain(text);
  }

  concreteMatchedBy({ value }: Path): Iterable<string> {
    this.#concrete ??= new SortedTexts(Array.from(this.#concreteTexts(), unescapePath));
    const found = new Set<string>();
    for (const segments of parsePath(value)) findPaths(this.#concrete, segments, found);
    return found;
  }
}

function namesOf(path: string): string[] {
  return path.slice(1).split('/');
}

/** Walks sorted paths as a tree: a subtree is a range, so one that cannot match is skipped in one seek. */
function findPaths(paths: SortedTexts, segments: readonly PathSegment[], found: Set<string>): void {
  function walk(parent: string, depth: number): void {
    const segment = segments[depth];
    if (segment === undefined) {
      if (paths.seek(parent) === parent) found.add(escapePath(parent));
    } else if (segment.type === 'literal') {
      walk(`${parent}/${segment.text}`, depth + 1);
    } else if (segment.type === 'globstar') {
      if (depth === segments.length - 1) walk(parent, depth + 1);
      for (const path of paths.startingWith(`${parent}/`)) {
        if (matchesPath(segments, namesOf(path))) found.add(escapePath(path));
      }
    } else {
      const prefix = `${parent}/${segment.type === 'glob' ? segment.parts[0]! : ''}`;
      for (let path = paths.seek(prefix); path?.startsWith(prefix);) {
        const slash = path.indexOf('/', prefix.length);
        const child = slash < 0 ? path : path.slice(0, slash);
        // A child that is both a path and a parent comes up twice, but is walked once.
        if (child !== path || !paths.seek(`${child}/`)?.startsWith(`${child}/`)) {
          if (matchesSegment(segment, child.slice(parent.length + 1))) walk(child, depth + 1);
        }
        path = paths.seek(slash < 0 ? `${child}\0` : child + AFTER_SLASH);
      }
    }
  }
  walk('', 0);
}
