import { type Clock, detached } from '@chanmesh/router/base';

/** A peer cannot make us beat faster than this. */
const SHORTEST_PERIOD = 10;

export interface Watched {
  /** Whether bytes wait that the connection or the peer will not take. */
  stuck(): boolean;
  beat(): void;
  dead(reason: string): void;
}

/**
 * Watches one connection with one timer. It counts beats, not time, so a pause of our own event loop
 * is one beat and is not blamed on the peer.
 */
export class Watchdog {
  private heard = true;
  private progressed = true;
  private silence = 0;
  private standstill = 0;
  private readonly period: number;
  private cancel: (() => void) | undefined;

  constructor(
    private readonly watched: Watched,
    private readonly clock: Clock,
    private readonly heartbeat: number,
    peerHeartbeat: number,
    private readonly writeTimeout: number,
  ) {
    const wanted = Math.min(heartbeat || Infinity, peerHeartbeat || Infinity, writeTimeout / 2);
    this.period = Math.max(SHORTEST_PERIOD, wanted);
  }

  start(): void {
    this.stop();
    this.heard = this.progressed = true;
    // The timers would keep the async context of whoever made the link, for as long as it lasts.
    detached(() => this.schedule());
  }

  stop(): void {
    this.cancel?.();
    this.cancel = undefined;
  }

  bytesArrived(): void {
    this.heard = true;
  }

  /** The connection or the peer has taken some bytes. */
  bytesTaken(): void {
    this.progressed = true;
  }

  private schedule(): void {
    if (this.period < Infinity) this.cancel = this.clock.after(this.period, () => this.tick(), true);
  }

  private tick(): void {
    const { watched, period, heartbeat } = this;
    const stuck = watched.stuck();
    this.silence = this.heard ? 0 : this.silence + period;
    this.standstill = this.progressed || !stuck ? 0 : this.standstill + period;
    this.heard = false;
    this.progressed = !stuck;
    if (heartbeat > 0 && this.silence >= 2 * Math.max(heartbeat, period)) {
      watched.dead(`the peer was silent for ${this.silence} ms, two heartbeats`);
    } else if (this.standstill >= this.writeTimeout) {
      watched.dead(`the peer took no bytes for ${this.standstill} ms (timeouts.write)`);
    } else {
      this.schedule();
      watched.beat();
    }
  }
}
