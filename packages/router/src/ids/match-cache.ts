import type { Id, Kind } from './id.js';
import type { IdIndex } from './id-index.js';

const MAX_NODES = 32_768;

interface Node<Result> {
  result: Result | undefined;
  next: Map<string, Node<Result>> | undefined;
}

/** An index that gives one shared result to all the ids that the same entries match. It keeps nothing for an id as such. */
export class MatchCache<Entry, Result extends object> {
  /** Each step is the text of a filed id that matches. */
  private root: Node<Result> = { result: undefined, next: undefined };
  private nodes = 0;
  private lastTexts: readonly string[] | undefined;
  private lastResult: Result | undefined;

  constructor(
    private readonly index: IdIndex<Kind, Entry>,
    private readonly derive: (entries: Entry[]) => Result,
  ) {}

  add(id: Id, entry: Entry): void {
    this.index.add(id, entry);
    this.clear();
  }

  delete(id: Id, entry: Entry): void {
    this.index.delete(id, entry);
    this.clear();
  }

  /** Forgets the results, because `derive` would now give others. */
  clear(): void {
    this.root.result = this.root.next = this.lastTexts = this.lastResult = undefined;
    this.nodes = 0;
  }

  /** The last result again, if `text` is a valid concrete id that is its own value, and the same entries match it. */
  matchingAsLast(text: string): Result | undefined {
    return this.lastTexts && this.index.textsMatchingPlain(text) === this.lastTexts
      ? this.lastResult
      : undefined;
  }

  matching(concrete: Id): Result {
    const texts = this.index.textsMatching(concrete);
    if (texts === this.lastTexts) return this.lastResult!;
    if (this.nodes >= MAX_NODES) this.clear();
    let node = this.root;
    for (const text of texts) {
      let next = node.next?.get(text);
      if (!next) {
        (node.next ??= new Map()).set(text, (next = { result: undefined, next: undefined }));
        this.nodes++;
      }
      node = next;
    }
    node.result ??= this.derive(this.index.matching(concrete));
    this.lastTexts = texts;
    return (this.lastResult = node.result);
  }
}
