import type { Clock } from '@chanmesh/router/base';

/** Silence is counted in ticks, not by the clock: while this process is blocked it could not hear an answer. */
const TICK = 100;
/** A peer is late after this many milliseconds, or after so many of its round trips if that is longer. */
const LEAST_PATIENCE = 200;
const ROUND_TRIPS = 4;

/**
 * - `late`: nothing has come for much longer than it usually takes, so nobody's `dial` waits for it.
 * - `silent`: nothing has come for `timeouts.stall`, or it has no connection.
 */
export type Presence = 'present' | 'late' | 'silent';

export interface Watched {
  /** A number that changes whenever anything comes from the peer. */
  signsOfLife(): number;
  /** Whether the peer still owes an answer. */
  owes(): boolean;
  /** Sends what a peer that is alive answers at once. */
  ping(): void;
  changed(now: Presence, before: Presence): void;
}

/** Tells a peer that is slow to finish from one that is frozen or gone. It runs only while an answer is expected. */
export class Liveness {
  private current: Presence = 'present';
  private roundTrip = Infinity;
  private signs = 0;
  private quietTicks = 0;
  /** Whether signs of life may be from before the latest question. */
  private askedAgain = false;
  private cancel: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly stall: number,
    private readonly peer: Watched,
  ) {}

  get presence(): Presence {
    return this.current;
  }

  /** The peer has been sent something that it should answer. */
  expect(): void {
    this.askedAgain = this.cancel !== undefined;
    if (this.cancel || this.current === 'silent') return;
    this.signs = this.peer.signsOfLife();
    this.quietTicks = 0;
    this.cancel = this.clock.after(TICK, this.tick, true);
  }

  /** A message has come; or the link has a connection again. */
  heard(): void {
    if (this.current === 'present') return;
    this.become('present');
    if (this.peer.owes()) this.expect();
  }

  answeredIn(ms: number): void {
    this.roundTrip = Math.min(this.roundTrip, ms);
  }

  disconnected(): void {
    this.stop();
    this.become('silent');
  }

  stop(): void {
    this.cancel?.();
    this.cancel = undefined;
  }

  private readonly tick = (): void => {
    const { peer, stall } = this;
    if (peer.signsOfLife() !== this.signs) {
      this.stop();
      this.become('present');
      return this.askedAgain || peer.owes() ? this.expect() : undefined;
    }
    const quiet = ++this.quietTicks * TICK;
    if (quiet > Math.max(stall, TICK)) return this.disconnected();
    this.cancel = this.clock.after(TICK, this.tick, true);
    if (this.quietTicks === 1) peer.ping();
    else if (quiet - TICK >= Math.max(LEAST_PATIENCE, ROUND_TRIPS * this.roundTrip)) this.become('late');
  };

  private become(presence: Presence): void {
    const before = this.current;
    this.current = presence;
    if (presence !== before) this.peer.changed(presence, before);
  }
}
