import type { Id, Kind } from './id.js';
import type { Matcher } from './id-index.js';

interface Definition<Value> {
  matches?(pattern: Value, concrete: Value): boolean;
}

/** Asks the kind about each distinct candidate, since nothing is known of its structure. */
export class PairwiseMatcher<K extends Kind> implements Matcher<K> {
  readonly #patterns = new Map<string, K['value']>();
  readonly #concrete = new Map<string, K['value']>();
  readonly #definition: Definition<K['value']>;

  constructor(definition: Definition<K['value']>) {
    this.#definition = definition;
  }

  add(id: Id<unknown, K>): void {
    (id.isPattern ? this.#patterns : this.#concrete).set(id.toString(), id.value);
  }

  delete(id: Id<unknown, K>): void {
    (id.isPattern ? this.#patterns : this.#concrete).delete(id.toString());
  }

  patternsMatching(concrete: Id<unknown, K>): string[] {
    const texts: string[] = [];
    for (const [text, pattern] of this.#patterns)
      if (this.#matches(pattern, concrete.value)) texts.push(text);
    return texts;
  }

  *concreteMatchedBy(pattern: Id<unknown, K>): Iterable<string> {
    for (const [text, concrete] of this.#concrete) if (this.#matches(pattern.value, concrete)) yield text;
  }

  #matches(pattern: K['value'], concrete: K['value']): boolean {
    try {
      return Boolean(this.#definition.matches?.(pattern, concrete));
    } catch {
      return false;
    }
  }
}
