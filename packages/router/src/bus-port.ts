// What the mesh may know of a router's bus: the way of messages that `publish` broadcasts.
import type { Group } from './group.js';
import type { Id } from './ids/id.js';
import type { ReceiverPort } from './port.js';
import type { Lag } from './waiters.js';

export interface BusPort {
  /** Has every message that is published from now on given to `outlet` first. */
  setOutlet<Route extends object>(outlet: BusOutlet<Route>): void;
  /** The outlet would now give other routes. */
  routesChanged(): void;
  /** Gives a message of another router to receivers, now or when each has room. */
  deliver(receivers: Group<ReceiverPort>, id: Id, batch: RemoteBatch, index: number): void;
  /**
   * The short way for a message that one plain handler alone wants, while nothing waits. `read` gives its value or an
   * `Unreadable`. `false` leaves the message to `deliver`.
   */
  deliverAlone(receiver: ReceiverPort, id: Id, read: () => unknown): boolean;
  /** The receivers that have messages of other routers waiting. */
  lagging(): LaggingReceiver[];
  /** Publishes to other routers on a stream for the id, as a sender would. Returns what `publish` should. */
  publishOnStream(id: Id, value: unknown): boolean;
  /** Whether messages given to `publishOnStream` on this id are still under way. */
  isStreaming(id: Id): boolean;
  /** It lags while they are. */
  lagOnStream(id: Id): Lag;
}

export type Nowhere = 'blocked' | 'unwanted';

/** The bus's way out of the router. */
export interface BusOutlet<Route extends object> {
  /** Where messages on a concrete id go, or why they go nowhere. The bus keeps the answer for ids in use. */
  routeOf(id: Id): Route | Nowhere;
  /**
   * Returns `false` if a receiver is behind. Throws, taking nothing, if the message cannot be accepted.
   * With `heardHere`, a receiver of this router is to get it too.
   */
  publish(route: Route, value: unknown, heardHere: boolean): boolean;
  /** It lags while a receiver is behind with what has been published on `id` so far. */
  lagOf(id: Id): Lag;
}

/** Messages of another router. Each is decoded only when a receiver is ready for it. */
export interface RemoteBatch {
  /** Stands for the link that brought it. */
  readonly source: unknown;
  /** The value, or an `Unreadable`. */
  read(index: number): unknown;
  /** What keeping the message takes, in bytes. */
  costOf(index: number): number;
  /** One of its messages has begun to wait for a receiver, or has ceased to. */
  retain(index: number): void;
  release(index: number): void;
}

export interface LaggingReceiver {
  /** Absent for a bridge. */
  readonly receiver: ReceiverPort | undefined;
  /** Whether its owner chose `overflow: 'wait'`. */
  readonly insists: boolean;
  /** Its messages of other routers, and their cost. */
  readonly remote: number;
  readonly cost: number;
  /** Calls `then` once the messages that wait now have been taken. */
  afterWaiting?(then: () => void): void;
  /** Drops the oldest messages until no more than these are left, and raises a fault with the count. With `source`, it stops at one from elsewhere. */
  trim(remote: number, cost: number, source?: unknown): void;
}
