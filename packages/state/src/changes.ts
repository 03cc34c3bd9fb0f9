import type { Kind } from '@chanmesh/router';
import { Queue } from '@chanmesh/router/base';
import type { Change, Entry } from './entry.js';

const DONE = { done: true, value: undefined } as const;

/** An entry as a loop was last given it, and as it is now. One of the two is there. */
interface News<T, K extends Kind> {
  readonly given: Entry<T, K> | undefined;
  now: Entry<T, K> | undefined;
}

/** One loop over a watcher. It keeps only the latest news of each entry, so a slow loop skips values. */
export class Changes<T, K extends Kind> implements AsyncIterableIterator<Change<T, K>> {
  private readonly pending = new Map<object, News<T, K>>();
  /** Kept, because a new iterator would step again over every entry that has been taken. */
  private cursor: Iterator<[object, News<T, K>], undefined> | undefined;
  private readonly readers = new Queue<(result: IteratorResult<Change<T, K>>) => void>();
  private over = false;

  constructor(private readonly left: (changes: Changes<T, K>) => void) {}

  /** An entry that was `before` is `now`; either is absent if it was or is not there. `source` stands for it throughout. */
  note(source: object, before: Entry<T, K> | undefined, now: Entry<T, K> | undefined): void {
    const { pending, readers } = this;
    if (readers.length > 0) return readers.shift()(resultOf(before, now));
    const news = pending.get(source);
    if (!news) pending.set(source, { given: before, now });
    else if (now || news.given) news.now = now;
    else pending.delete(source);
  }

  next(): Promise<IteratorResult<Change<T, K>>> {
    const { pending } = this;
    if (pending.size === 0)
      return new Promise((resolve) => (this.over ? resolve(DONE) : this.readers.push(resolve)));
    const [source, { given, now }] = (this.cursor ??= pending.entries()).next().value!;
    pending.delete(source);
    if (pending.size === 0) this.cursor = undefined;
    return Promise.resolve(resultOf(given, now));
  }

  return(): Promise<IteratorResult<Change<T, K>>> {
    this.over = true;
    this.pending.clear();
    this.left(this);
    while (this.readers.length > 0) this.readers.shift()(DONE);
    return Promise.resolve(DONE);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}

function resultOf<T, K extends Kind>(
  given: Entry<T, K> | undefined,
  now: Entry<T, K> | undefined,
): IteratorResult<Change<T, K>> {
  const { key, id, value } = (now ?? given)!;
  return { done: false, value: { type: now ? 'set' : 'delete', key, id, value } };
}
