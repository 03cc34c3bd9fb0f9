const MAX_RUN = 512;

/** A set of strings in order: a two-level B-tree, which costs little more than a pointer for each. */
export class SortedTexts {
  /** Never empty, and in order within and between. */
  readonly #runs: string[][] = [];

  constructor(distinct: Iterable<string>) {
    const sorted = [...distinct].sort();
    for (let at = 0; at < sorted.length; at += MAX_RUN / 2)
      this.#runs.push(sorted.slice(at, at + MAX_RUN / 2));
  }

  /** `text` must be absent. */
  add(text: string): void {
    const index = Math.min(this.#runReaching(text), this.#runs.length - 1);
    const run = this.#runs[index];
    if (!run) {
      this.#runs.push([text]);
      return;
    }
    run.splice(placeIn(run, text), 0, text);
    if (run.length > MAX_RUN) this.#runs.splice(index, 1, run.slice(0, MAX_RUN / 2), run.slice(MAX_RUN / 2));
  }

  /** `text` must be present. */
  delete(text: string): void {
    const index = this.#runReaching(text);
    const run = this.#runs[index]!;
    run.splice(placeIn(run, text), 1);
    if (run.length === 0) this.#runs.splice(index, 1);
  }

  /** The first text that is not before `from`. */
  seek(from: string): string | undefined {
    const run = this.#runs[this.#runReaching(from)];
    return run?.[placeIn(run, from)];
  }

  *startingWith(prefix: string): Iterable<string> {
    for (let index = this.#runReaching(prefix); index < this.#runs.length; index++) {
      const run = this.#runs[index]!;
      for (let at = placeIn(run, prefix); at < run.length; at++) {
        if (!run[at]!.startsWith(prefix)) return;
        yield run[at]!;
      }
    }
  }

  #runReaching(text: string): number {
    return bisect(this.#runs, (run) => run[run.length - 1]! < text);
  }
}

function placeIn(run: readonly string[], text: string): number {
  return bisect(run, (other) => other < text);
}

/** The index of the first item that is not before the one sought. */
function bisect<T>(items: readonly T[], isBefore: (item: T) => boolean): number {
  let low = 0;
  let high = items.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isBefore(items[middle]!)) low = middle + 1;
    else high = middle;
  }
  return low;
}
