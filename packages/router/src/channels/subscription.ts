import type { Observable } from 'rxjs';
import { unwatchAbort, watchAbort } from '../abort-watch.js';
import type { BindEvent } from '../core/bind-events.js';
import type { BufferedSink, BufferOptions } from '../core/buffered-sink.js';
import type { HandlerSink } from '../core/handler-sink.js';
import type { Id, Kind } from '../ids/id.js';

/** The options of `subscribe`. The buffer holds the messages that come while the handler's promises are pending. */
export interface SubscribeOptions extends BufferOptions {
  /** How many of the handler's promises may be pending at once. Default 1. */
  readonly concurrency?: number;
  /** Closes the subscription when it aborts. If it has already, the subscription is closed from the start. */
  readonly signal?: AbortSignal;
}

/** What receivers and subscriptions have in common. */
export interface ReceivingEnd<K extends Kind = Kind> extends Disposable, AsyncDisposable {
  /** The id or pattern that it is attached to. */
  readonly id: Id<unknown, K>;
  /** The number of bound senders, on every router. */
  readonly peers: number;
  /** Tells of senders that bind and leave, and completes when this end has closed. */
  readonly bindings: Observable<BindEvent>;
  /** Messages discarded by `overflow`, or left in the buffer at `close`. */
  readonly dropped: number;
  /** Whether it has left and holds nothing more. It is `false` while it drains. */
  readonly closed: boolean;
  /** Leaves at once. */
  close(): void;
}

/** A handler that is attached to an id. */
export interface Subscription<K extends Kind = Kind> extends ReceivingEnd<K> {
  /** Takes no new messages, and resolves when those under way have been handled. */
  drain(): Promise<void>;
}

export class ReceivingHandle implements ReceivingEnd {
  readonly #sink: BufferedSink;

  constructor(sink: BufferedSink) {
    this.#sink = sink;
  }

  get id(): Id {
    return this.#sink.id;
  }

  get peers(): number {
    return this.#sink.peers;
  }

  get bindings(): Observable<BindEvent> {
    return this.#sink.bindings;
  }

  get dropped(): number {
    return this.#sink.dropped;
  }

  get closed(): boolean {
    return this.#sink.state === 'closed';
  }

  close(): void {
    this.#sink.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return Promise.resolve(this.close());
  }
}

/** Attaches `sink` by calling `attach`, for as long as `signal` has not aborted. */
export function attachUntil(sink: HandlerSink, signal: AbortSignal, attach: () => void): void {
  // Never attached, it has nothing to leave, and no sender takes it for a peer.
  if (signal.aborted) return sink.forgo();
  attach();
  // Attaching runs other handlers.
  if (signal.aborted) return sink.close();
  const watcher = { aborted: (): void => sink.close() };
  watchAbort(signal, watcher);
  sink.bindings.subscribe({ complete: () => unwatchAbort(signal, watcher) });
}

export class SubscriptionHandle extends ReceivingHandle implements Subscription {
  readonly #sink: HandlerSink;

  constructor(sink: HandlerSink) {
    super(sink);
    this.#sink = sink;
  }

  drain(): Promise<void> {
    void this.#sink.drain();
    return new Promise((resolve) => this.bindings.subscribe({ complete: resolve }));
  }
}
