import type { Clock } from '@chanmesh/router/base';

/** Silence is counted in ticks, not by the clock: while this process is blocked it could not hear an answer. */
const TICK = 100;

/**
 * - `cut`: it has just lost its connection, and may be back in a moment.
 * - `absent`: it has been silent or without a connection for `timeouts.stall`. Nobody waits for it any longer.
 */
export type Presence = 'present' | 'cut' | 'absent';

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
  private shortestAnswer: number | undefined;
  private signs = 0;
  private quietTicks = 0;
  /** Whether signs of life may be from before the latest `check`. */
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

  get signsOfLife(): number {
    return this.peer.signsOfLife();
  }

  /** In milliseconds: the quickest that the peer has ever answered. */
  get roundTrip(): number {
    return this.shortestAnswer ?? 0;
  }

  /** For how many milliseconds the peer may be silent. A slow line gets its round trip on top, up to twice as long. */
  get patience(): number {
    return this.stall + Math.min(this.roundTrip, this.stall);
  }

  /** The peer has been sent something that it should answer. */
  expect(): void {
    if (this.cancel || this.current !== 'present') return;
    this.signs = this.peer.signsOfLife();
    this.quietTicks = 0;
    this.askedAgain = false;
    this.cancel = this.clock.after(TICK, this.tick, true);
  }

  /** Finds out whether the peer is there, though it owes nothing. */
  check(): void {
    this.askedAgain = this.cancel !== undefined;
    this.expect();
  }

  /** A message has come; or the link has a connection again. */
  heard(): void {
    if (this.current === 'present') return;
    this.stop();
    this.become('present');
    if (this.peer.owes()) this.expect();
  }

  answeredIn(ms: number): void {
    this.shortestAnswer = Math.min(this.shortestAnswer ?? ms, ms);
  }

  /** The link has lost its connection. */
  disconnected(): void {
    this.stop();
    if (this.current !== 'present') return;
    this.cancel = this.clock.after(this.stall, () => this.become('absent'), true);
    this.become('cut');
  }

  stop(): void {
    this.cancel?.();
    this.cancel = undefined;
  }

  private readonly tick = (): void => {
    const { peer } = this;
    this.cancel = undefined;
    if (peer.signsOfLife() !== this.signs) return this.askedAgain || peer.owes() ? this.expect() : undefined;
    // The first tick only sends the ping.
    if (this.quietTicks++ * TICK >= Math.max(this.patience - TICK / 2, TICK)) return this.become('absent');
    this.cancel = this.clock.after(TICK, this.tick, true);
    if (this.quietTicks === 1) peer.ping();
  };

  private become(presence: Presence): void {
    const before = this.current;
    this.current = presence;
    if (presence !== before) this.peer.changed(presence, before);
  }
}
