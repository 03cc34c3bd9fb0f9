import type { Standby } from '../bus/restarts/standby.js';
import type { Handover } from '../peer/handover.js';
import type { Endpoint, Session } from './endpoint.js';
import { attempt, type Target } from './target.js';

/**
 * How long it looks, in milliseconds, and how often it tries while tries are quick: a balancer may offer the hub that
 * is closing many times before it offers another. Both end before that hub stops waiting.
 */
const THOROUGH = { time: 3300, quickTries: 16 };
const BRIEF = { time: 900, quickTries: 0 };
const LEAST_TRIES = 4;
// In milliseconds.
const QUICK_TRIES_FOR = 600;
const PAUSE = 15;
/** An attempt that has no result after this long goes on, and the next target is tried beside it. */
const HEAD_START = 400;

export interface MoveEvents {
  /** A link has been made, through the target at this index. It replaces the old one once it is ready. */
  linked(session: Session, index: number): void;
}

/** A dialler's search for another hub, while the link to one that is closing still works. */
export class Move {
  private readonly handover: Handover | undefined;
  private readonly startedAt: number;
  private readonly effort: typeof THOROUGH;
  /** `linked`: it has made a link, which may yet fail before it is ready. */
  private stage: 'seeking' | 'linked' | 'over' = 'seeking';
  /** How to give up each attempt that is under way, by the index of its target. */
  private readonly attempts = new Map<number, () => void>();
  private tries = 0;
  private turn: number;
  private cancelPause: (() => void) | undefined;
  private readonly cancelDeadline: () => void;

  /**
   * `home` is the index of the target at which `from` was reached. The others are tried first. The search is
   * `promising` if the hub knows that there may be another.
   */
  constructor(
    private readonly endpoint: Endpoint,
    private readonly targets: readonly Target[],
    home: number,
    private readonly from: Session,
    private readonly standby: Standby,
    promising: boolean,
    private readonly events: MoveEvents,
  ) {
    const { clock, neighbours } = endpoint;
    this.turn = home;
    this.effort = promising ? THOROUGH : BRIEF;
    this.startedAt = clock.now();
    this.cancelDeadline = clock.after(this.effort.time, () => this.stage === 'seeking' && this.stay(), true);
    this.handover = neighbours.beginHandover(from.neighbour, standby, () => this.tryNext());
  }

  /** Makes no further attempt. A link that it has made is left as it is. */
  stop(): void {
    this.stage = 'over';
    this.cancelDeadline();
    this.abandonAttempts();
    this.handover?.cancel();
  }

  /** An attempt has failed, or the link that it made has before it was ready. */
  retry(): void {
    if (this.stage === 'over') return;
    this.stage = 'seeking';
    this.tryAfter(PAUSE);
  }

  private get mayTry(): boolean {
    const elapsed = this.endpoint.clock.now() - this.startedAt;
    const { time, quickTries } = this.effort;
    const most = Math.max(LEAST_TRIES, 2 * this.targets.length, elapsed < QUICK_TRIES_FOR ? quickTries : 0);
    return elapsed < time && this.tries < most;
  }

  private tryAfter(ms: number): void {
    this.cancelPause?.();
    this.cancelPause = this.endpoint.clock.after(ms, () => this.tryNext());
  }

  private tryNext(): void {
    const { targets, attempts, standby, handover } = this;
    if (this.stage !== 'seeking' || attempts.size === targets.length) return;
    if (!this.mayTry) return attempts.size === 0 ? this.stay() : undefined;
    this.tries++;
    do this.turn = (this.turn + 1) % targets.length;
    while (attempts.has(this.turn));
    const index = this.turn;
    targets[index]!.unstick?.();
    const giveUp = attempt(this.endpoint, targets[index]!, {
      history: { standby, handover },
      failed: () => (attempts.delete(index), this.retry()),
      done: (session) => this.onLinked(session, index),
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
