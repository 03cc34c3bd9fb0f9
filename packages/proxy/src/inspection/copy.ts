import type { From, Id } from '@chanmesh/router';
import type { SendKind } from '@chanmesh/router/extension';
import { Batch, type Format } from '../wire/batch.js';

/** In the order of their numbers on the wire. `'missed'` stands for messages that were dropped on their way. */
export const KINDS = ['publish', 'send', 'job', 'call', 'missed'] as const;

/** What goes toward a tap: one message, or the `count` and `size` of several. */
export interface Copy {
  readonly kind: SendKind | 'missed';
  /** As this router names it. Only what was missed may have none. */
  readonly id: Id | undefined;
  /** Absent if it was sent here. */
  readonly from: From | undefined;
  /** How many links it has crossed. */
  readonly hops: number;
  /** Rises with each copy that its origin makes, so that one which comes by two ways is known. 0 if another made it. */
  readonly seq: number;
  readonly count: number;
  readonly size: number;
  /** Has the message, or is `NO_MESSAGE`. */
  readonly batch: Batch;
}

export const NO_MESSAGE = /* @__PURE__ */ new Batch(0, [], []);

export function missed(id: Id | undefined, count: number): Copy {
  return { kind: 'missed', id, from: undefined, hops: 0, seq: 0, count, size: 0, batch: NO_MESSAGE };
}

/** Where the copies for one tap go from this router: into the tap, or up a link. */
export interface CopySink {
  readonly wants: 'copies' | 'counts';
  /** How a message must be encoded for it; absent if it would drop one now. */
  readonly format: Format | undefined;
  /** Whether it is in another router, and so is shown no id whose scope is local. */
  readonly remote: boolean;
  matches(id: Id): boolean;
  /** `limits` are those of the link that brought it. */
  take(copy: Copy, limits?: Format): void;
}
