import type { Clock } from '@chanmesh/router/base';
import type { AsyncTransform } from '../transform/transform.js';
import type { Limits, Timeouts } from './limits.js';

/** What one end issues to the other, and asks to see again before it resumes the link. */
export interface Ticket {
  /** Finds the link. */
  readonly id: string;
  /** Proves the right to it. */
  readonly key: string;
}

/** What the first handshake settled. It holds for the life of the link. */
export interface Terms {
  readonly clock: Clock;
  readonly codec: string;
  readonly transforms: readonly AsyncTransform[];
  /** This end's limits, but `messageSize` and `nesting` are the smaller of the two ends'. */
  readonly limits: Limits;
  readonly timeouts: Timeouts;
  readonly heartbeat: number;
  readonly peerHeartbeat: number;
  readonly resumeTimeout: number;
  /** The ticket that this end issued, and the one it holds. */
  readonly issued: Ticket;
  readonly held: Ticket;
}
