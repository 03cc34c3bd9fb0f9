// Every channel is a writer and a reader, joined directly or by notes. Each sees the other through these.
import type { Failure } from '../failure.js';

/** The way to the writer. */
export interface Upstream {
  grant(count: number): void;
  /** A program has read a value that was waiting. */
  valueRead?(): void;
  /** The reader wants no more. */
  stop(failure?: Failure): void;
}

/** The way to the reader. */
export interface Downstream {
  /** Throws, sending nothing, if the value cannot be carried. */
  item(value: unknown): void;
  end(failure?: Failure): void;
}

export interface Reader {
  /** Returns `false` if the writer had no credit. `discard` frees the channels in a value that is never read. */
  take(value: unknown, discard?: () => void): boolean;
  /** No more values will come. Those taken are still delivered. */
  ended(failure?: Failure): void;
  /** Its call has failed or been aborted. */
  revoked(failure: Failure): void;
}

export interface Writer {
  granted(count: number): void;
  stopped(failure?: Failure): void;
}
