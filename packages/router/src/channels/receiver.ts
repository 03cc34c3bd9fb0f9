import type { BufferOptions } from '../core/buffered-sink.js';
import type { Reader, ReaderSink } from '../core/reader-sink.js';
import { ChanmeshError } from '../errors.js';
import type { MessageHeaders } from '../headers.js';
import type { Id, Kind } from '../ids/id.js';
import { observable, Observable } from '../rx.js';
import { abortable, type AbortOptions } from './abortable.js';
import { type ReceivingEnd, ReceivingHandle } from './subscription.js';

/** The options of `attachReceiver`. */
export interface ReceiverOptions extends BufferOptions {
  /** Stay attached after the last sender has gone. */
  readonly keepOpen?: boolean;
}

/** A value and the concrete id that it was sent on. */
export interface Message<T = unknown, K extends Kind = Kind> {
  /** The sender's id as this router names it, also when the receiver has a pattern. */
  readonly id: Id<T, K>;
  /** The payload. */
  readonly value: T;
  /** Present only if it was sent with any. */
  readonly headers?: MessageHeaders;
}

/**
 * The receiving end of a channel. It ends once its last sender has closed and its buffer is empty.
 * If a sender was cut off instead, it ends by throwing `ERR_LINK_LOST`. Leaving a loop over it closes it.
 */
export interface Receiver<T = unknown, K extends Kind = Kind> extends ReceivingEnd<K>, AsyncIterable<T> {
  /** How many messages wait in the buffer. */
  readonly length: number;
  /** The next value. At the end it rejects with `ERR_CLOSED`. */
  recv(options?: AbortOptions): Promise<T>;
  /** The next value, or `undefined` if none waits. */
  tryRecv(): T | undefined;
  /** Like iterating over the receiver, but each value comes with the id that it was sent on, and any headers. */
  messages(): AsyncIterableIterator<Message<T, K>>;
  /** Takes no new messages, and resolves when those under way are in the buffer. They can still be read. */
  drain(): Promise<void>;
}

const DONE: IteratorReturnResult<undefined> = Object.freeze({ done: true, value: undefined });

/**
 * A loop that is level with its sender finds the buffer empty each time, and a promise that waits costs more than one
 * that is ready. So now and then it hangs back for two promise jobs, which leaves the sender ahead for good.
 */
const HANG_BACK_EVERY = 256;

export class ReceiverHandle<T> extends ReceivingHandle implements Receiver<T> {
  readonly #sink: ReaderSink;

  constructor(sink: ReaderSink) {
    super(sink);
    this.#sink = sink;
  }

  static sinkOf(receiver: object): ReaderSink | undefined {
    return receiver instanceof ReceiverHandle ? receiver.#sink : undefined;
  }

  get length(): number {
    return this.#sink.length;
  }

  recv(options?: AbortOptions): Promise<T> {
    const sink = this.#sink;
    if (sink.length > 0 && options === undefined) return Promise.resolve(sink.take() as T);
    return abortable(options, (resolve, reject) => {
      const reader: Reader = {
        take: resolve,
        end: (cutOff) => reject(cutOff ?? endOfData(sink.id.toString())),
      };
      sink.read(reader);
      return () => sink.cancel(reader);
    });
  }

  tryRecv(): T | undefined {
    return this.#sink.tryTake() as T | undefined;
  }

  messages(): AsyncIterableIterator<Message<T>> {
    return new SinkIterator(this.#sink, true);
  }

  drain(): Promise<void> {
    return this.#sink.drain();
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return new SinkIterator(this.#sink, false);
  }

  /** RxJS's `from` prefers this to iteration, which would notice an unsubscribe only after taking one more value. */
  [observable as symbol](): Observable<T> {
    return new Observable((subscriber) => {
      const pass = async (): Promise<void> => {
        for await (const value of this) subscriber.next(value);
        subscriber.complete();
      };
      pass().catch((error: unknown) => subscriber.error(error));
      return () => this.close();
    });
  }
}

export function toMessage(id: Id, headers: MessageHeaders | undefined, value: unknown): Message {
  return headers === undefined ? { id, value } : { id, value, headers };
}

export function endOfData(ids: string): ChanmeshError {
  const message = `No more messages will come on ${ids}. Attach a new receiver, with keepOpen to outlast senders.`;
  return new ChanmeshError('ERR_CLOSED', message, { id: ids });
}

/** It is its own reader, which spares a loop that keeps up with its sender an object and three closures a message. */
class SinkIterator<Item> implements AsyncIterableIterator<Item>, Reader {
  readonly #sink: ReaderSink;
  readonly #withIds: boolean;
  #handOvers = 0;
  #resolve: ((result: IteratorResult<Item> | Promise<IteratorResult<Item>>) => void) | undefined;
  #reject: ((error: unknown) => void) | undefined;

  constructor(sink: ReaderSink, withIds: boolean) {
    this.#sink = sink;
    this.#withIds = withIds;
  }

  next(): Promise<IteratorResult<Item>> {
    const sink = this.#sink;
    if (sink.length === 0) return this.#wait();
    const value = this.#withIds ? toMessage(sink.nextId, sink.nextHeaders, sink.take()) : sink.take();
    return Promise.resolve({ done: false, value: value as Item });
  }

  return(): Promise<IteratorResult<Item>> {
    this.#sink.close();
    return Promise.resolve(DONE);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  take(value: unknown, id: Id, headers: MessageHeaders | undefined): void {
    const item = this.#withIds ? toMessage(id, headers, value) : value;
    const result = { done: false as const, value: item as Item };
    this.#resolve!(++this.#handOvers % HANG_BACK_EVERY === 0 ? Promise.resolve(result) : result);
    this.#resolve = undefined;
  }

  end(cutOff: ChanmeshError | undefined): void {
    if (cutOff) this.#reject!(cutOff);
    else this.#resolve!(DONE);
    this.#resolve = undefined;
  }

  #wait(): Promise<IteratorResult<Item>> {
    if (this.#resolve) return new SinkIterator<Item>(this.#sink, this.#withIds).next();
    const result = new Promise<IteratorResult<Item>>((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    this.#sink.read(this);
    return result;
  }
}
