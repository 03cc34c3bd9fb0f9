import type { ChanmeshError } from '@chanmesh/router/base';
import type { ByteReader, ByteWriter } from './bytes.js';
import type { Lease } from './lease.js';

export interface LinkEvents {
  /**
   * One whole message. The reader is valid during the call; views taken from it stay valid.
   * If this throws, the link fails with that error.
   */
  message(reader: ByteReader): void;
  /** The connection broke. Messages queue until `resumed` or `closed`. */
  interrupted(error: ChanmeshError): void;
  resumed(): void;
  /** `congested` has become false. */
  drained(): void;
  /** The link is over: with no error if one end called `end`. Called once, last, and never inside `send`. */
  closed(error?: ChanmeshError): void;
}

/**
 * Carries messages to one peer, once each, across any number of successive connections.
 * Messages on one lane keep their order. Lanes take turns, a large message going in pieces, and lane 0 goes first.
 * An idle lane costs nothing. Flow control is the caller's job; past the limit on buffered bytes the link fails.
 */
export interface Link {
  /** Starts the events. Called once; what arrived earlier is not lost. */
  start(events: LinkEvents): void;
  /**
   * Queues one message: `head`, which is copied at once, then `body`, which is kept and must not change.
   * It is written by the end of this turn of the event loop. Never throws; does nothing on a closed link.
   * If the body lies in a `lease`, the link is one of its holders for as long as it needs the bytes.
   */
  send(lane: number, head: ByteWriter, body?: Uint8Array, lease?: Lease): void;
  /** Like `send`, for a caller that will call `flush`. */
  queue(lane: number, head: ByteWriter, body?: Uint8Array, lease?: Lease): void;
  /** Writes now what has been queued. */
  flush(): void;
  /** Whether so much waits that senders who can should hold off until `drained`. */
  readonly congested: boolean;
  readonly bytesSent: number;
  readonly bytesReceived: number;
  /**
   * The memory that it holds now: messages that are unsent, unacknowledged or partly read, and what the connection
   * says that it holds. A body that several links share counts in each. It takes a few additions.
   */
  readonly heldBytes: number;
  /**
   * Says that this end has begun to close. The link works as before, and resumes after a cut. But if this is a page
   * and it is left, now or later, the link writes what it can and fails at both ends, with no need of another task.
   */
  sayGoodbye(): void;
  /** Delivers what is queued, then closes both ends without an error. */
  end(): void;
  /** Closes at once, telling the peer the code and message if it can. */
  fail(error: ChanmeshError): void;
}
