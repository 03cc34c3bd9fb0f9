import type { LinkEvents } from '@chanmesh/link/extension';
import type { ChanmeshError } from '@chanmesh/router/base';
import type { Format } from './batch.js';
import type { Op } from './ops.js';

export interface WireEvents extends Omit<LinkEvents, 'message'> {
  op(op: Op): void;
  /** A wire may give runs here instead. */
  run?(op: Op<'run'>): void;
}

/** Carries protocol messages to a neighbour, in order within each lane, and lane 0 never later than the others. */
export interface Wire {
  /** How it carries values. */
  readonly format: Format;
  readonly congested: boolean;
  readonly bytesSent: number;
  readonly bytesReceived: number;
  /** The memory that it holds for messages that are unsent, unacknowledged or partly read. */
  readonly heldBytes: number;
  start(events: WireEvents): void;
  /** The message then belongs to the wire, which may hold it until `flush`. */
  send(lane: number, op: Op): void;
  flush(): void;
  /** This end has begun to close, so the peer is not to wait for it if it is a page that is left. */
  sayGoodbye?(): void;
  end(): void;
  fail(error: ChanmeshError): void;
}
