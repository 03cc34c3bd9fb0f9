import type { Observable } from 'rxjs';
import { type CloseOptions, closeWithin } from './abort-watch.js';
import { type AbortOptions, signalOf } from './channels/abortable.js';
import { caughtUp } from './channels/caught-up.js';
import { once } from './channels/once.js';
import { type Receiver, ReceiverHandle, type ReceiverOptions } from './channels/receiver.js';
import { type Sender, SenderHandle, type SenderOptions } from './channels/sender.js';
import {
  attachUntil,
  type SubscribeOptions,
  type Subscription,
  SubscriptionHandle,
} from './channels/subscription.js';
import type { Tap, TapOptions } from './tap.js';
import { HandlerSink } from './core/handler-sink.js';
import { ReaderSink } from './core/reader-sink.js';
import type { Handler } from './core/sink.js';
import { Switchboard } from './switchboard.js';
import { broadcast, checkDispatch, type Dispatch } from './dispatch.js';
import { ChanmeshError, checkChoice, checkCount, checkKeys, SECOND_COPY } from './errors.js';
import { callWith, type HeaderOptions, headersIn, type MessageHeaders, withHeaders } from './headers.js';
import { type Id, type Kind, restamp } from './ids/id.js';
import type { IdKind } from './ids/kind.js';
import { pathId, type PathKind } from './ids/path.js';
import type { RouterPort } from './port.js';
import * as rx from './rx.js';
import type { RouterStats } from './stats.js';
import { formatLog, printLine } from './system/print.js';
import {
  type LogRecord,
  PRIORITIES,
  type SystemIds,
  systemIds,
  type SystemKind,
} from './system/system-ids.js';

/** An id of the router's kind, a bare value that stands for one, or a system id. */
export type Address<T, K extends Kind> = Id<T, K> | Id<T, SystemKind> | K['value'];

/** The options of a `Router`. */
export interface RouterOptions<K extends Kind = PathKind> {
  /** The one kind of id that it holds. Default `pathId`. */
  readonly ids?: IdKind<K>;
  /** Shown to peers and in logs; need not be unique. A router with a name logs its own doings. */
  readonly name?: string;
  /** For senders that choose no policy, and for `publish`. Default `broadcast`. */
  readonly dispatch?: Dispatch<never>;
  /** For receivers that give no `buffer`. */
  readonly buffer?: number;
  /** Prints this router's logs, or also those that its peers share, to standard error. */
  readonly logScope?: 'local' | 'global';
}

const MAX_NAME_LENGTH = 256;

const ROUTER_KEYS = ['ids', 'name', 'dispatch', 'buffer', 'logScope'];
const SENDER_KEYS = ['dispatch', 'retry'];
const RECEIVER_KEYS = ['buffer', 'overflow', 'keepOpen'];
/** A subscription is always kept open, so a receiver's options suit it too. */
const SUBSCRIBE_KEYS = [...RECEIVER_KEYS, 'concurrency', 'signal'];

let boardOf: (router: Router<never>) => Switchboard;

/** Binds senders to the receivers whose ids match, in this process and across its links. */
export class Router<K extends Kind = PathKind> implements AsyncDisposable {
  /** The kind of id that it holds, which also makes such ids. */
  readonly ids: IdKind<K>;
  /** Its `name` option. */
  readonly name: string | undefined;
  /** The ids on which it tells of its links, its namespace, logs and faults. */
  readonly sys = systemIds as SystemIds<K>;
  readonly #board: Switchboard;
  #closing: Promise<void> | undefined;

  static {
    boardOf = (router) => router.#board;
  }

  /** Makes a router with no links. Throws `ERR_INVALID_ARGUMENT` for an unknown or malformed option. */
  constructor(options: RouterOptions<K> = {}) {
    checkKeys('the options of a Router', options, ROUTER_KEYS);
    const { ids = pathId as unknown as IdKind<K>, name, dispatch = broadcast, buffer, logScope } = options;
    if (name !== undefined && (typeof name !== 'string' || name.length > MAX_NAME_LENGTH)) {
      throw new ChanmeshError(
        'ERR_INVALID_ARGUMENT',
        `name must be a string of up to ${MAX_NAME_LENGTH} characters.`,
      );
    }
    if (buffer !== undefined) checkCount('buffer', buffer);
    const policy = checkDispatch('dispatch', dispatch as Dispatch);
    this.ids = ids;
    this.name = name;
    this.#board = new Switchboard(ids as unknown as IdKind<Kind>, name, policy, buffer);
    if (!logScope) return;
    const scope = checkChoice('logScope', logScope, ['local', 'global']);
    this.subscribe<LogRecord>(restamp(systemIds.log, { scope }, 'local'), (record) =>
      PRIORITIES.includes(record.priority) ? printLine(formatLog(record)) : undefined,
    );
  }

  /** Whether `close` has been called. Attaching, subscribing and publishing then throw `ERR_CLOSED`. */
  get closed(): boolean {
    return this.#board.closed;
  }

  /**
   * Opens the sending end of a channel, which binds with every matching receiver in reach, now or later. Throws
   * `ERR_WILDCARD_SENDER` for a pattern, and `ERR_TYPE_MISMATCH` if the id is in use here with another `type`.
   */
  attachSender<T = unknown>(id: Address<T, K>, options: SenderOptions<T> = {}): Sender<T, K> {
    checkKeys('the options of attachSender', options, SENDER_KEYS);
    const board = this.#board;
    const dispatch = options.dispatch === undefined ? undefined : checkDispatch('dispatch', options.dispatch);
    const source = board.createSource(
      board.senderId(id),
      'sender',
      dispatch as Dispatch | undefined,
      options.retry,
    );
    return new SenderHandle(board.attachSource(source)) as unknown as Sender<T, K>;
  }

  /**
   * Opens the receiving end of a channel on an id or a pattern. It holds 32 messages by default, and ends after its
   * last sender unless it has `keepOpen`. Throws `ERR_TYPE_MISMATCH` if the id is in use here with another `type`.
   */
  attachReceiver<T = unknown>(id: Address<T, K>, options: ReceiverOptions = {}): Receiver<T, K> {
    checkKeys('the options of attachReceiver', options, RECEIVER_KEYS);
    const board = this.#board;
    return new ReceiverHandle(
      board.attachSink(new ReaderSink(board, board.receiverId(id), options)),
    ) as unknown as Receiver<T, K>;
  }

  /**
   * Calls `handler` with each message until the subscription is closed; at once, for a local sender.
   * A promise that it returns pushes back, and an error that it throws is raised as a fault. It gets `headers` only if
   * the message has any.
   */
  subscribe<T = unknown>(
    id: Address<T, K>,
    handler: (value: T, id: Id<T, K>, headers?: MessageHeaders) => unknown,
    options: SubscribeOptions = {},
  ): Subscription<K> {
    if (typeof handler !== 'function') {
      throw new ChanmeshError('ERR_INVALID_ARGUMENT', 'The second argument of subscribe must be a function.');
    }
    checkKeys('the options of subscribe', options, SUBSCRIBE_KEYS);
    const board = this.#board;
    const sink = new HandlerSink(board, board.receiverId(id), handler as Handler, options);
    const signal = signalOf({ signal: options.signal });
    if (signal === undefined) board.attachSink(sink);
    else attachUntil(sink, signal, () => board.attachSink(sink));
    return new SubscriptionHandle(sink) as unknown as Subscription<K>;
  }

  /**
   * Shows `handler` what is published, sent or called on `id` anywhere in the mesh, as far as filters allow. It takes no
   * job, is nobody's peer and slows nobody: what it has no room for is dropped and counted. No schema is applied.
   */
  tap(
    id: Id<unknown, K> | K['value'],
    handler: (value: unknown, id: Id<unknown, K>, headers?: MessageHeaders) => unknown,
    options?: TapOptions,
  ): Tap<K> {
    if (typeof handler !== 'function')
      throw new ChanmeshError('ERR_INVALID_ARGUMENT', 'The second argument of tap must be a function.');
    return this.#board.openTap(
      id,
      'copies',
      (seen) => callWith(handler as Handler, withHeaders(seen.value, seen.headers), seen.id),
      options,
    ) as Tap<K>;
  }

  /**
   * The next value on `id`. It subscribes at once, and leaves with that value. It rejects with the signal's reason,
   * or with `ERR_CLOSED` if the router closes first.
   */
  once<T = unknown>(id: Address<T, K>, options?: AbortOptions): Promise<T> {
    return once(this.#board, id, options) as Promise<T>;
  }

  /** Publishes a message that has no payload, which arrives as `undefined`. */
  publish<T extends void>(id: Address<T, K>): boolean;
  /**
   * Sends without waiting. With no receiver anywhere the value is discarded. A receiver that is full gets it
   * later, without holding up the others, and the result is then `false`; past the limit it throws `ERR_OVERFLOW`.
   */
  publish<T>(id: Address<T, K>, value: NoInfer<T>, options?: HeaderOptions): boolean;
  publish(id: unknown, value?: unknown, options?: HeaderOptions): boolean {
    const board = this.#board;
    return options === undefined
      ? board.publisher.publish(id, value)
      : board.publishWith(id, value, headersIn(options));
  }

  /**
   * Resolves once no receiver of `id` is behind with what was published, here or in another router, or the router has
   * closed. Call it as soon as `publish` returns `false`, to go at the pace of the slowest.
   */
  caughtUp(id: Address<unknown, K>, options?: AbortOptions): Promise<void> {
    return caughtUp(this.#board, id, options);
  }

  /** Each subscriber is a subscription of its own. It completes when the router closes. */
  observe<T = unknown>(id: Address<T, K>): Observable<T> {
    this.#board.receiverId(id);
    return new rx.Observable((subscriber) => {
      const subscription = this.subscribe(id, (value) => subscriber.next(value));
      subscription.bindings.subscribe({ complete: () => subscriber.complete() });
      return () => subscription.close();
    });
  }

  /** The ids that have a sender, here or in a router that has told this one of them. */
  idsForSend(predicate?: (id: Id<unknown, K>) => boolean): Id<unknown, K>[] {
    return this.#listed('send', predicate);
  }

  /** The ids that have a receiver, here or in a neighbour. */
  idsForRecv(predicate?: (id: Id<unknown, K>) => boolean): Id<unknown, K>[] {
    return this.#listed('recv', predicate);
  }

  /** Resolves when every attachment, detachment and link made here so far has taken effect on every router that answers. */
  settled(): Promise<void> {
    return this.#board.settled();
  }

  /** The router's gauges and totals at this moment, in a new object. */
  stats(): RouterStats {
    return this.#board.stats();
  }

  /** Closes the senders, then the links, then lets the receivers end after what they hold. */
  close(options?: CloseOptions): Promise<void> {
    const board = this.#board;
    return closeWithin(
      options,
      () => (this.#closing ??= board.close()),
      (error) => board.abort(error),
    );
  }

  /** The same as `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #listed(side: 'send' | 'recv', predicate?: (id: Id<unknown, K>) => boolean): Id<unknown, K>[] {
    const ids = this.#board.listings[side].ids() as Id<unknown, K>[];
    return predicate ? ids.filter((id) => predicate(id)) : ids;
  }
}

/** The interface through which other packages extend a router. */
export function portOf<K extends Kind>(router: Router<K>): RouterPort {
  if (router instanceof Router) return boardOf(router as unknown as Router<never>);
  throw new ChanmeshError('ERR_INVALID_ARGUMENT', `Expected a Router. ${SECOND_COPY}`);
}
