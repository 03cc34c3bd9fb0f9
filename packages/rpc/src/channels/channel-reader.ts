import { Queue } from '@chanmesh/router/base';
import type { Failure } from '../failure.js';
import { CreditWindow } from './credit-window.js';
import type { Reader, Upstream } from './flow.js';

interface Read<T> {
  resolve(result: IteratorResult<T>): void;
  reject(error: unknown): void;
}

const DONE: IteratorReturnResult<undefined> = Object.freeze({ done: true, value: undefined });

/** A reader that a program iterates. It grants credit as values are read, and none before the first read. */
export class ChannelReader<T> implements Reader {
  readonly iterator: AsyncIterableIterator<T> = {
    next: () => this.next(),
    return: () => {
      this.leave();
      return Promise.resolve(DONE);
    },
    [Symbol.asyncIterator]: () => this.iterator,
  };
  private readonly items = new Queue<{ value: T; discard: (() => void) | undefined }>();
  private readonly reads = new Queue<Read<T>>();
  private readonly window: CreditWindow;
  private open = true;
  private failure: Failure | undefined;

  /** The writer starts with `credit`. */
  constructor(
    private readonly upstream: Upstream,
    buffer: number,
    credit = 0,
  ) {
    this.window = new CreditWindow(upstream, buffer, credit);
  }

  take(value: unknown, discard?: () => void): boolean {
    if (!this.window.spend()) return false;
    if (this.reads.length === 0) {
      this.items.push({ value: value as T, discard });
    } else {
      this.reads.shift().resolve({ done: false, value: value as T });
      if (this.reads.length > 0) this.topUp();
    }
    return true;
  }

  ended(failure?: Failure): void {
    if (!this.open) return;
    this.open = false;
    this.failure = failure;
    while (this.reads.length > 0) this.finish(this.reads.shift());
  }

  revoked(failure: Failure): void {
    this.ended(failure);
    this.discardAll();
  }

  private next(): Promise<IteratorResult<T>> {
    if (this.items.length > 0) {
      const { value } = this.items.shift();
      this.upstream.valueRead?.();
      this.topUp();
      return Promise.resolve({ done: false, value });
    }
    return new Promise((resolve, reject) => {
      if (!this.open) return this.finish({ resolve, reject });
      this.reads.push({ resolve, reject });
      this.topUp();
    });
  }

  private topUp(): void {
    if (this.open) this.window.topUp(this.items.length);
  }

  /** A broken stream throws at every read, so that it never looks complete. */
  private finish(read: Read<T>): void {
    if (this.failure) read.reject(this.failure.error);
    else read.resolve(DONE);
  }

  private leave(): void {
    const { open } = this;
    this.ended();
    if (open) this.upstream.stop();
    this.discardAll();
  }

  private discardAll(): void {
    while (this.items.length > 0) this.items.shift().discard?.();
  }
}
