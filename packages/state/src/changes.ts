import type { Kind } from '@chanmesh/router';
import { Queue } from '@chanmesh/router/base';
import type { Change, Entry } from './entry.js';

const DONE = { done: true, value: undefined } as const;

/** One loop over a watcher. It keeps only the latest news of each entry, so a slow loop skips values. */
export class Changes<T, K extends Kind> implements AsyncIterableIterator<Change<T, K>> {
  /** What the loop was last given of each entry that it takes to be there, and what it has yet to be given. */
  private readonly given = new Map<object, Entry<T, K>>();
  private readonly pending = new Map<object, Entry<T, K> | undefined>();
  /** Kept, because a new iterator would step again over every entry that has been taken. */
  private cursor: Iterator<[object, Entry<T, K> | undefined]> | undefined;
  private readonly readers = new Queue<(result: IteratorResult<Change<T, K>>) => void>();
  private over = false;

  constructor(private readonly left: (changes: Changes<T, K>) => void) {}

  /** Without an `entry`, it has gone. `source` stands for it throughout. */
  note(source: object, entry: Entry<T, K> | undefined): void {
    if (entry || this.given.has(source)) this.pending.set(source, entry);
    else this.pending.delete(source);
    if (this.readers.length > 0 && this.pending.size > 0) this.readers.shift()(this.take());
  }

  next(): Promise<IteratorResult<Change<T, K>>> {
    if (this.pending.size > 0) return Promise.resolve(this.take());
    return new Promise((resolve) => (this.over ? resolve(DONE) : this.readers.push(resolve)));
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

  private take(): IteratorResult<Change<T, K>> {
    const { given, pending } = this;
    const [source, entry] = (this.cursor ??= pending.entries()).next().value as [
      object,
      Entry<T, K> | undefined,
    ];
    const last = given.get(source);
    pending.delete(source);
    if (pending.size === 0) this.cursor = undefined;
    if (entry) given.set(source, entry);
    else given.delete(source);
    return { done: false, value: entry ? { type: 'set', ...entry } : { type: 'delete', ...last! } };
  }
}
