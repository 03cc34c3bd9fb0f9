import { GlobTable } from './glob-table.js';
import type { PathSegment } from './path-syntax.js';
import { codesOf, endOfPlainSegment, hasSegmentAt, LONGEST_PLAIN, SLASH } from './plain-path.js';
import { Table } from './tables.js';

class Node {
  literals: Table<Node> | undefined;
  globs: GlobTable<Node> | undefined;
  star: Node | undefined;
  globstar: Node | undefined;
  /** The patterns with an alternative that ends here; nearly always one. */
  patterns: string | Set<string> | undefined;
  /** Its literal child, if it has just one. Comparing that in place is quicker than cutting a name out to look it up. */
  only: { readonly codes: readonly number[]; readonly node: Node } | undefined;
  /** What matches a path whose one branch ends here, or leaves the tree here. */
  answers: { readonly version: number; ending?: readonly string[]; leaving?: readonly string[] } | undefined;

  get isEmpty(): boolean {
    return this.patterns === undefined && this.isLeaf;
  }

  get isLeaf(): boolean {
    return !(this.literals ?? this.globs ?? this.star ?? this.globstar);
  }

  child(segment: PathSegment): Node | undefined {
    if (segment.type === 'literal') return this.literals?.get(segment.text);
    if (segment.type === 'glob') return this.globs?.get(segment.parts);
    return this[segment.type];
  }

  addChild(segment: PathSegment): Node {
    if (segment.type === 'literal') {
      const node = (this.literals ??= new Table()).insert(segment.text, new Node());
      const codes = this.literals.size === 1 ? codesOf(segment.text) : undefined;
      this.only = codes && { codes, node };
      return node;
    }
    if (segment.type === 'glob') return (this.globs ??= new GlobTable()).insert(segment.parts, new Node());
    return (this[segment.type] = new Node());
  }

  removeChild(segment: PathSegment): void {
    if (segment.type === 'literal') {
      this.literals?.remove(segment.text);
      this.only = undefined;
      if (this.literals?.size === 0) this.literals = undefined;
    } else if (segment.type === 'glob') {
      this.globs?.remove(segment.parts);
      if (this.globs?.size === 0) this.globs = undefined;
    } else {
      this[segment.type] = undefined;
    }
  }

  addPattern(pattern: string): void {
    if (this.patterns === undefined) this.patterns = pattern;
    else if (typeof this.patterns === 'string') this.patterns = new Set([this.patterns, pattern]);
    else this.patterns.add(pattern);
  }

  removePattern(pattern: string): void {
    const held = this.patterns;
    const wasLast = typeof held === 'object' ? held.delete(pattern) && held.size === 0 : held === pattern;
    if (wasLast) this.patterns = undefined;
  }
}

/** Path patterns, filed segment by segment. */
export class PatternTree {
  readonly #root = new Node();
  #version = 0;

  /** Files one brace-free alternative of `pattern`. */
  add(segments: readonly PathSegment[], pattern: string): void {
    let node = this.#root;
    for (const segment of segments) node = node.child(segment) ?? node.addChild(segment);
    node.addPattern(pattern);
    this.#version++;
  }

  delete(segments: readonly PathSegment[], pattern: string): void {
    const trail = [this.#root];
    for (const segment of segments) {
      const child = trail.at(-1)!.child(segment);
      if (!child) return;
      trail.push(child);
    }
    trail.at(-1)!.removePattern(pattern);
    this.#version++;
    for (let depth = segments.length; depth > 0 && trail[depth]!.isEmpty; depth--) {
      trail[depth - 1]!.removeChild(segments[depth - 1]!);
    }
  }

  /** `path` is unescaped. */
  matching(path: string): readonly string[] {
    return this.matchingPlain(path) ?? this.#search(path);
  }

  /**
   * Checks that `text` is a plain path, and matches it in the same pass. Gives `undefined` if it is not, or if it
   * follows more than one branch. All paths that leave their branch at one place share their answer.
   */
  matchingPlain(text: string): readonly string[] | undefined {
    let node = this.#root;
    let ends = true;
    if (text.length > LONGEST_PLAIN || text.charCodeAt(0) !== SLASH) return undefined;
    for (let start = 1, end: number; start <= text.length; start = end + 1) {
      const only = ends ? node.only : undefined;
      const isOnly = only !== undefined && hasSegmentAt(text, start, only.codes);
      end = isOnly ? start + only.codes.length : endOfPlainSegment(text, start);
      if (end === start) return undefined;
      if (!ends) continue;
      const literal = only ? (isOnly ? only.node : undefined) : node.literals?.get(text.slice(start, end));
      if (node.globs || (literal && node.star) || node.globstar?.isLeaf === false) return undefined;
      const next = literal ?? node.star;
      if (next) node = next;
      else ends = false;
    }
    if (node.answers?.version !== this.#version) node.answers = { version: this.#version };
    return ends
      ? (node.answers.ending ??= this.#search(text))
      : (node.answers.leaving ??= this.#search(text));
  }

  /** Follows all live branches in step, so each node is visited at most once per segment. */
  #search(path: string): string[] {
    // A `**` once reached stays live to the end.
    let globstars: Set<Node> | undefined;
    let reached = [this.#root];
    for (let start = 1; start <= path.length && (reached.length > 0 || globstars);) {
      const slash = path.indexOf('/', start);
      const end = slash < 0 ? path.length : slash;
      const next: Node[] = [];
      for (const node of reached) {
        if (node.globstar) (globstars ??= new Set()).add(node.globstar);
        advance(node, path, start, end, next);
      }
      if (globstars) for (const node of globstars) advance(node, path, start, end, next);
      reached = next;
      start = end + 1;
    }
    const found: string[] = [];
    for (const node of reached) {
      collect(node, found);
      if (node.globstar) collect(node.globstar, found);
    }
    if (globstars) for (const node of globstars) collect(node, found);
    return found.length > 1 ? [...new Set(found)] : found;
  }
}

function advance(
  { literals, globs, star }: Node,
  path: string,
  start: number,
  end: number,
  next: Node[],
): void {
  const name = literals || globs ? path.slice(start, end) : '';
  const literal = literals?.get(name);
  if (literal) next.push(literal);
  if (star) next.push(star);
  if (globs) for (const child of globs.matching(name)) next.push(child);
}

function collect({ patterns }: Node, found: string[]): void {
  if (typeof patterns === 'string') found.push(patterns);
  else if (patterns) for (const pattern of patterns) found.push(pattern);
}
