import type { Kind } from '@chanmesh/router';
import { Queue } from '@chanmesh/router/base';
import type { Change, Entry } from './entry.js';

const DONE = { done: true, value: undefined } as const;

/** An entry as a loop was last given it, and as it is now. With neither, it came and went unseen. */
interface News<T, K extends Kind> {
  readonly source: object;
  readonly given: Entry<T, K> | undefined;
  now: Entry<T, K> | undefined;
}

/** One loop over a watcher. It keeps only the latest news of each entry, so a slow loop skips values. */
export class Changes<T, K extends Kind> implements AsyncIterableIterator<Change<T, K>> {
  private readonly pending = new Queue<News<T, K>>();
  /** Finds what is pending. It is made only once an entry that was shown changes, which a first picture has no need of. */
  private bySource: Map<object, News<T, K>> | undefined;
  private readonly readers = new Queue<(result: IteratorResult<Change<T, K>>) => void>();
  private over = false;

  constructor(private readonly left: (changes: Changes<T, K>) => void) {}

  /** An entry that was `before` is `now`; either is absent if it was or is not there. `source` stands for it throughout. */
  note(source: object, before: Entry<T, K> | undefined, now: Entry<T, K> | undefined): void {
    const { pending, readers } = this;
    if (readers.length > 0) return readers.shift()(resultOf(before, now));
    const known = (before ? this.indexed() : this.bySource)?.get(source);
    if (known) return this.revise(known, now);
    const news = { source, given: before, now };
    pending.push(news);
    this.bySource?.set(source, news);
  }

  next(): Promise<IteratorResult<Change<T, K>>> {
    const { pending } = this;
    while (pending.length > 0) {
      const news = pending.shift();
      if (pending.length === 0) this.bySource = undefined;
      if (!matters(news)) continue;
      this.bySource?.delete(news.source);
      return Promise.resolve(resultOf(news.given, news.now));
    }
    return new Promise((resolve) => (this.over ? resolve(DONE) : this.readers.push(resolve)));
  }

  return(): Promise<IteratorResult<Change<T, K>>> {
    this.over = true;
    this.pending.clear();
    this.bySource = undefined;

    this.left(this);
    while (this.readers.length > 0) this.readers.shift()(DONE);
    return Promise.resolve(DONE);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  private indexed(): Map<object, News<T, K>> {
    const { pending } = this;
    return (this.bySource ??= new Map(
      Array.from({ length: pending.length }, (_, at) => [pending.at(at)!.source, pending.at(at)!]),
    ));
  }

  private revise(news: News<T, K>, now: Entry<T, K> | undefined): void {
    const { pending, bySource } = this;
    news.now = now;
    if (matters(news)) return;
    bySource!.delete(news.source);
    if (pending.length > 2 * bySource!.size) pending.retain(matters);
  }
}

function matters({ given, now }: News<unknown, Kind>): boolean {
  return given !== undefined || now !== undefined;
}

function resultOf<T, K extends Kind>(
  given: Entry<T, K> | undefined,
  now: Entry<T, K> | undefined,
): IteratorResult<Change<T, K>> {
  const { key, id, value } = (now ?? given)!;
  return { done: false, value: { type: now ? 'set' : 'delete', key, id, value } };
}
