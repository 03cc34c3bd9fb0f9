import type { Handover } from '../bus/leaf/handover.js';
import type { Reconnection } from '../bus/leaf/reconnection.js';
import type { Endpoint, Session } from './endpoint.js';
import { attempt, type Target } from './target.js';

/** How often it tries if the hub knows of another: a balancer may offer the one that is closing many times first. */
const MOST_TRIES = 16;
const LEAST_TRIES = 4;
/** On a line that is so slow that it has not made them all within this many milliseconds, it makes half as many. */
const SLOW = 3000;
/** In milliseconds. It grows while hubs answer that they are busy. */
const PAUSE = 15;
const BUSY_GROWTH = 1.5;
/** An attempt that has no result after this many milliseconds goes on, and the next target is tried beside it. */
const HEAD_START = 400;
/** How many round trips it takes to connect and shake hands, with room to spare. */
const ROUND_TRIPS = 6;

export interface MoveEvents {
  /** A link has been made, through the target at this index. It replaces the old one once it is ready. */
  linked(session: Session, index: number): void;
}

/**
 * A dialler's search for another hub, while the link to one that is closing still works. As long as that hub knows of
 * another, each attempt gets all the time that it needs.
 */
export class Move {
  private readonly handover: Handover | undefined;
  /** `linked`: it has made a link, which may yet fail before it is ready. */
  private stage: 'seeking' | 'linked' | 'over' = 'seeking';
  /** How to give up each attempt that is under way, by the index of its target. */
  private readonly attempts = new Map<number, () => void>();
  /** The targets that have let an attempt time out. */
  private readonly mute = new Set<number>();
  private readonly began: number;
  private tries = 0;
  private turn: number;
  private pause = PAUSE;
  private cancelPause: (() => void) | undefined;
  /** Present once the hub knows of no other. */
  private cancelDeadline: (() => void) | undefined;

  /** `home` is the index of the target at which `from` was reached. The others are tried first. */
  constructor(
    private readonly endpoint: Endpoint,
    private readonly targets: readonly Target[],
    home: number,
    private readonly from: Session,
    private readonly reconnection: Reconnection,
    private readonly events: MoveEvents,
  ) {
    this.turn = home;
    this.began = endpoint.clock.now();
    this.handover = endpoint.neighbours.beginHandover(from.neighbour, () => this.tryAfter(0));
  }

  /** The hub knows of no other, so a target that does not answer is taken to be absent. */
  hurry(): void {
    const { patience, roundTrip } = this.from.neighbour.link.liveness;
    const giveUp = (): void => {
      this.tries = Infinity;
      if (this.stage === 'seeking') this.stay();
    };
    if (this.stage !== 'over')
      this.cancelDeadline ??= this.endpoint.clock.after(patience + ROUND_TRIPS * roundTrip, giveUp, true);
  }

  /** Makes no further attempt. A link that it has made is left as it is. */
  stop(): void {
    this.stage = 'over';
    this.cancelDeadline?.();
    this.abandonAttempts();
    this.handover?.cancel();
  }

  /** An attempt has failed, or the link that it made has before it was ready. */
  retry(): void {
    if (this.stage === 'over') return;
    this.stage = 'seeking';
    this.tryAfter(this.pause);
  }

  private tryAfter(ms: number): void {
    this.cancelPause?.();
    if (this.stage !== 'over') this.cancelPause = this.endpoint.clock.after(ms, () => this.tryNext());
  }

  private tryNext(): void {
    const { targets, attempts, mute, reconnection, handover } = this;
    const slow = this.endpoint.clock.now() - this.began > SLOW;
    const most = Math.max(
      this.cancelDeadline ? LEAST_TRIES : MOST_TRIES / (slow ? 2 : 1),
      2 * targets.length,
    );
    if (this.stage !== 'seeking') return;
    if (this.tries >= most || attempts.size + mute.size === targets.length)
      return attempts.size === 0 ? this.stay() : undefined;
    this.tries++;
    do this.turn = (this.turn + 1) % targets.length;
    while (attempts.has(this.turn) || mute.has(this.turn));
    const index = this.turn;
    targets[index]!.unstick?.();
    const giveUp = attempt(this.endpoint, targets[index]!, {
      history: { reconnection, handover },
      done: (session) => this.onLinked(session, index),
      failed: ({ code }) => {
        attempts.delete(index);
        if (code === 'ERR_TIMEOUT') mute.add(index);
        if (code === 'ERR_LIMIT') this.pause *= BUSY_GROWTH;
        this.retry();
      },
    });
    attempts.set(index, giveUp);
    this.tryAfter(HEAD_START);
  }

  private onLinked(session: Session, index: number): void {
    const { neighbour } = session;
    const moved = (): void =>
      this.from.neighbour.answerLeaving({ op: 'moved', router: neighbour.peer.router });
    this.stage = 'linked';
    this.abandonAttempts();
    if (!this.handover?.underWay) neighbour.ready.then(moved, () => undefined);
    this.events.linked(session, index);
  }

  private abandonAttempts(): void {
    this.cancelPause?.();
    for (const giveUp of this.attempts.values()) giveUp();
    this.attempts.clear();
  }

  private stay(): void {
    this.stop();
    this.from.neighbour.answerLeaving({ op: 'staying', returns: true });
  }
}
