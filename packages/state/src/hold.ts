import { encodeValue, type HeldEntry, type State, stateOf } from '@chanmesh/proxy/extension';
import type { AbortOptions, Address, Id, Kind, PathKind, Router } from '@chanmesh/router';
import { ChanmeshError, unwatchAbort, watchAbort } from '@chanmesh/router/base';
import { signalIn } from './options.js';
import { stateId } from './state-id.js';

/** Keeps one entry alive. */
export interface Holder<T = unknown, K extends Kind = PathKind> extends Disposable {
  /** Where it holds. */
  readonly id: Id<T, K>;
  /** A random name, which watchers see as their entry's `key`. */
  readonly key: string;
  /** Whether it, or its router, has closed. */
  readonly closed: boolean;
  /** Replaces the value with a copy of this one. Throws as `hold` does, keeping the old one, and `ERR_CLOSED` once closed. */
  set(value: T): void;
  /** Deletes the entry for every watcher. It may be called twice. */
  close(): void;
}

/**
 * Holds a copy of `value` on a concrete id until the result is closed, `signal` fires, or the router closes or is lost.
 * Throws `ERR_ENCODE` for a value that CBOR cannot carry, and `ERR_TOO_LARGE` past 64 KiB.
 */
export function hold<T, K extends Kind = PathKind>(
  router: Router<K>,
  id: Address<T, NoInfer<K>>,
  value: T,
  options: AbortOptions = {},
): Holder<T, K> {
  const signal = signalIn('hold', options);
  const own = stateId(router, id);
  if (own.isPattern) {
    const message = `Cannot hold on ${own.toString()}: only watchers may use wildcards. Hold on a concrete id.`;
    throw new ChanmeshError('ERR_WILDCARD_SENDER', message, { id: own.toString() });
  }
  const state = stateOf(router);
  return new OwnHolder<T, K>(state, state.hold(own, encodeValue(value)), signal);
}

class OwnHolder<T, K extends Kind> implements Holder<T, K> {
  readonly id: Id<T, K>;
  readonly key: string;
  readonly #state: State;
  readonly #entry: HeldEntry;
  readonly #signal: AbortSignal | undefined;

  constructor(state: State, entry: HeldEntry, signal: AbortSignal | undefined) {
    this.id = entry.id as Id<T, K>;
    this.key = entry.key;
    this.#state = state;
    this.#entry = entry;
    this.#signal = signal;
    if (signal) watchAbort(signal, this);
  }

  get closed(): boolean {
    return this.#entry.gone;
  }

  set(value: T): void {
    const encoded = encodeValue(value);
    const id = this.id.toString();
    if (this.closed)
      throw new ChanmeshError('ERR_CLOSED', `The holder on ${id} is closed. Hold a new entry.`, { id });
    this.#state.set(this.#entry, encoded);
  }

  close(): void {
    if (this.#signal) unwatchAbort(this.#signal, this);
    this.#state.release(this.#entry);
  }

  aborted(): void {
    this.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }
}
