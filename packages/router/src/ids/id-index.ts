import type { Id, Kind } from './id.js';
import { MultiTable } from './tables.js';

const NONE: readonly string[] = [];

/** A kind's way to relate patterns and concrete ids. It hears of each distinct id once, and answers in texts, each once. */
export interface Matcher<K extends Kind> {
  add(id: Id<unknown, K>): void;
  delete(id: Id<unknown, K>): void;
  patternsMatching(concrete: Id<unknown, K>): readonly string[];
  /** A short cut, which answers only if `text` is a valid concrete id that is its own value. */
  patternsMatchingPlain?(text: string): readonly string[] | undefined;
  concreteMatchedBy(pattern: Id<unknown, K>): Iterable<string>;
}

/** Entries filed under ids and patterns. Every answer is a fresh array, in no set order, with an entry once for each of its ids. */
export class IdIndex<K extends Kind, E> {
  readonly #concrete = new MultiTable<E>();
  readonly #patterns = new MultiTable<E>();
  readonly #matcher: Matcher<K> | undefined;

  constructor(createMatcher: (concreteTexts: () => Iterable<string>) => Matcher<K> | undefined) {
    this.#matcher = createMatcher(() => this.#concrete.keys());
  }

  add(id: Id<unknown, K>, entry: E): void {
    if (this.#tableFor(id).add(id.toString(), entry)) this.#matcher?.add(id);
  }

  /** Does nothing if the entry is not under that id. */
  delete(id: Id<unknown, K>, entry: E): void {
    if (this.#tableFor(id).delete(id.toString(), entry)) this.#matcher?.delete(id);
  }

  /** The entries under `concrete`, or under a pattern that matches it. */
  matching(concrete: Id<unknown, K>): E[] {
    const found = this.#concrete.collect(concrete.toString(), []);
    if (this.#matcher && this.#patterns.size > 0) {
      for (const text of this.#matcher.patternsMatching(concrete)) this.#patterns.collect(text, found);
    }
    return found;
  }

  /** The texts of the filed ids that equal or match `concrete`. */
  textsMatching(concrete: Id<unknown, K>): readonly string[] {
    const patterns =
      this.#matcher && this.#patterns.size > 0 ? this.#matcher.patternsMatching(concrete) : NONE;
    return this.#withOwn(concrete.toString(), patterns);
  }

  /** The same for a text that has not been checked. It answers only if that is a valid concrete id, and not always then. */
  textsMatchingPlain(text: string): readonly string[] | undefined {
    const patterns = this.#matcher?.patternsMatchingPlain?.(text);
    return patterns && this.#withOwn(text, patterns);
  }

  /** The entries under the concrete ids that `id` equals or matches. */
  matchedBy(id: Id<unknown, K>): E[] {
    if (!id.isPattern) return this.exactly(id);
    const found: E[] = [];
    if (this.#matcher && this.#concrete.size > 0) {
      for (const text of this.#matcher.concreteMatchedBy(id)) this.#concrete.collect(text, found);
    }
    return found;
  }

  /** The entries under an id with the same text. */
  exactly(id: Id<unknown, K>): E[] {
    return this.#tableFor(id).collect(id.toString(), []);
  }

  #withOwn(text: string, patterns: readonly string[]): readonly string[] {
    if (this.#concrete.size > 0 && this.#concrete.has(text)) return [text, ...patterns];
    // Callers tell equal answers by their identity.
    return patterns.length > 0 ? patterns : NONE;
  }

  #tableFor(id: Id<unknown, K>): MultiTable<E> {
    return id.isPattern ? this.#patterns : this.#concrete;
  }
}
