import type { Observable } from 'rxjs';
import type { BindEvent } from '../core/bind-events.js';
import type { RetryOptions } from '../core/retries.js';
import type { Source } from '../core/source.js';
import type { Dispatch } from '../dispatch.js';
import { ChanmeshError, checkCount } from '../errors.js';
import { checkHeaders, type HeaderOptions, headersIn, type MessageHeaders, withHeaders } from '../headers.js';
import type { Id, Kind } from '../ids/id.js';
import type { Submission } from '../port.js';
import { isObservable } from '../rx.js';
import { abortable, type AbortOptions, signalOf, untilAborted } from './abortable.js';
import { sendObserved } from './send-observed.js';

const SEND_KEYS = ['signal', 'headers'];

/** The options of `attachSender`. */
export interface SenderOptions<T = unknown> {
  /** Default: the router's policy. */
  readonly dispatch?: Dispatch<T>;
  /** Tries a message again until a receiver is done with it. Only for a policy that picks one receiver. */
  readonly retry?: RetryOptions<T>;
}

/** The last argument of `send` and `sendAll`. */
export interface SendOptions extends AbortOptions, HeaderOptions {}

/** The sending end of a channel. */
export interface Sender<in T = unknown, K extends Kind = Kind> extends AsyncDisposable {
  /** The concrete id that it sends on. */
  readonly id: Id<unknown, K>;
  /** The number of bound receivers, on every router. */
  readonly peers: number;
  /** Tells of receivers that bind and leave, and completes when this end has closed. */
  readonly bindings: Observable<BindEvent>;
  /** Whether it takes no more messages. Sending then fails with `ERR_CLOSED`. */
  readonly closed: boolean;
  /** Resolves once accepted; waits while there is no receiver or no room. Calls not awaited keep their order. */
  send(value: T, options?: SendOptions): Promise<void>;
  /** Like `send`, but returns `false` instead of waiting. */
  trySend(value: T, options?: HeaderOptions): boolean;
  /** Sends every value of `source`, and leaves the sender open. An Observable cannot be paused, so its values queue. */
  sendAll(source: Observable<T> | AsyncIterable<T> | Iterable<T>, options?: SendOptions): Promise<void>;
  /** Resolves when at least `count` receivers are bound. */
  waitForPeers(count?: number, options?: AbortOptions): Promise<void>;
  /**
   * Resolves when all that was accepted has reached the receivers' routers, and rejects if some cannot.
   * With `retry`, it resolves when all are done or given up. Sends that still wait reject with `ERR_CLOSED`.
   */
  close(): Promise<void>;
}

const ACCEPTED = Promise.resolve();

const accepted = (source: Source): Promise<void> =>
  source.audience.outranRemote ? source.nextTurn() : ACCEPTED;

export class SenderHandle<T> implements Sender<T> {
  readonly #source: Source;

  constructor(source: Source) {
    this.#source = source;
  }

  get id(): Id {
    return this.#source.id;
  }

  get peers(): number {
    return this.#source.audience.size;
  }

  get bindings(): Observable<BindEvent> {
    return this.#source.bindings;
  }

  get closed(): boolean {
    return this.#source.closed;
  }

  send(value: T, options?: SendOptions): Promise<void> {
    const source = this.#source;
    try {
      const signal = options === undefined ? undefined : signalOf(options, SEND_KEYS);
      signal?.throwIfAborted();
      if (options?.headers === undefined) {
        if (source.trySend(value)) return accepted(source);
        if (!source.interceptor) return this.#sendLater(value, signal);
      }
      return this.#sendWith(value, checkHeaders(options?.headers), signal);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  trySend(value: T, options?: HeaderOptions): boolean {
    if (options !== undefined) return this.#trySendWith(value, headersIn(options));
    const source = this.#source;
    return source.trySend(value) || (source.interceptor !== undefined && this.#trySendWith(value, undefined));
  }

  async sendAll(
    source: Observable<T> | AsyncIterable<T> | Iterable<T>,
    options?: SendOptions,
  ): Promise<void> {
    const signal = options === undefined ? undefined : signalOf(options, SEND_KEYS);
    const headers = checkHeaders(options?.headers);
    if (isObservable(source)) {
      return sendObserved(this.#source, source, signal, (value, submit) =>
        this.#intercept(value, headers, submit),
      );
    }
    if (typeof (source as Partial<AsyncIterable<T>> | null)?.[Symbol.asyncIterator] === 'function') {
      const values = untilAborted(source as AsyncIterable<T>, signal);
      for await (const value of values) await this.send(value, options);
    } else if (typeof (source as Partial<Iterable<T>> | null)?.[Symbol.iterator] === 'function') {
      for (const value of source as Iterable<T>) await this.send(value, options);
    } else {
      throw new ChanmeshError('ERR_INVALID_ARGUMENT', 'sendAll takes an Observable or an (async) iterable.');
    }
  }

  waitForPeers(count = 1, options?: AbortOptions): Promise<void> {
    return abortable(options, (resolve, reject) => {
      if (this.peers >= checkCount('count', count)) {
        resolve();
        return () => undefined;
      }
      const watch = this.bindings.subscribe({
        next: (event) => {
          if (event.count < count) return;
          watch.unsubscribe();
          resolve();
        },
        complete: () => reject(this.#source.closedError()),
      });
      return () => watch.unsubscribe();
    });
  }

  close(): Promise<void> {
    return this.#source.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #sendWith(value: T, headers: MessageHeaders | undefined, signal: AbortSignal | undefined): Promise<void> {
    return this.#intercept(value, headers, (message) =>
      this.#source.trySendMessage(message) ? accepted(this.#source) : this.#sendLater(message, signal),
    );
  }

  #trySendWith(value: T, headers: MessageHeaders | undefined): boolean {
    return this.#intercept(value, headers, (message) => this.#source.trySendMessage(message));
  }

  #intercept<Result>(
    value: T,
    headers: MessageHeaders | undefined,
    send: (message: unknown) => Result,
  ): Result {
    const { interceptor, id } = this.#source;
    if (!interceptor) return send(withHeaders(value, headers));
    return interceptor.send('send', id, headers, (final) => send(withHeaders(value, checkHeaders(final))));
  }

  #sendLater(value: unknown, signal: AbortSignal | undefined): Promise<void> {
    return abortable(signal && { signal }, (resolve, reject) => {
      const submission: Submission = {
        value,
        patient: true,
        settle: (error) => (error ? reject(error) : resolve()),
      };
      this.#source.submit(submission);
      return () => this.#source.withdraw(submission);
    });
  }
}
