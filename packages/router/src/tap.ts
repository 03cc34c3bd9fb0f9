import type { Id, Kind } from './ids/id.js';

/** The options of `tap`. */
export interface TapOptions {
  /** How many copies may wait for the handler before further ones are dropped. Default 10,000. */
  readonly buffer?: number;
  /** Closes the tap when it aborts. */
  readonly signal?: AbortSignal;
}

/** A handler that is shown copies of messages, and is not their receiver. */
export interface Tap<K extends Kind = Kind> extends Disposable {
  /** The id or pattern that it watches. */
  readonly id: Id<unknown, K>;
  /** How many messages it has missed, because it or a link on the way was behind, or could not carry them. */
  readonly dropped: number;
  /** Whether it, or its router, has closed. */
  readonly closed: boolean;
  /** Stops at once. */
  close(): void;
}
