/**
 * - `open`: it takes new messages.
 * - `finishing`: it takes no more, and is being sent the rest.
 * - `ended`: its `end` has gone, and the receiver has yet to close the route.
 */
export type Phase = 'open' | 'finishing' | 'ended' | 'gone';

/**
 * - `behind`: it is sent its own copies. A binding of a sender that picks receivers is always so.
 * - `live`: it is level with the head, and shares each batch with the others on its link.
 * - `lagging`: the sender has stopped waiting for it, so it may miss messages.
 */
export type Pace = 'behind' | 'live' | 'lagging';

/** Where a binding is in its life, and how it keeps up. Each transition returns whether it took place. */
export class BindingState {
  private currentPhase: Phase = 'open';
  private last: { readonly seq: number; readonly cut: boolean } | undefined;

  constructor(private currentPace: Pace) {}

  get phase(): Phase {
    return this.currentPhase;
  }

  get pace(): Pace {
    return this.currentPace;
  }

  /** Where its messages end, once it takes no new ones. With `cut`, the sender itself goes on. */
  get end(): { readonly seq: number; readonly cut: boolean } | undefined {
    return this.last;
  }

  finish(seq: number, cut: boolean): boolean {
    if (this.currentPhase !== 'open') return false;
    this.last = { seq, cut };
    return this.enter('finishing');
  }

  /** The messages before `cursor` have been sent. Those dropped for one that lags can take that past the end. */
  reachEnd(cursor: number): boolean {
    if (this.currentPhase !== 'finishing' || cursor < this.last!.seq) return false;
    this.last = { seq: cursor, cut: this.last!.cut };
    return this.enter('ended');
  }

  /** On a new route, nothing that was said on the old one counts. */
  move(): void {
    if (this.currentPhase === 'ended') this.enter('finishing');
    this.leaveHead();
  }

  remove(): boolean {
    return this.currentPhase !== 'gone' && this.enter('gone');
  }

  joinHead(): boolean {
    if (this.currentPace === 'live') return false;
    this.currentPace = 'live';
    return true;
  }

  leaveHead(): boolean {
    if (this.currentPace !== 'live') return false;
    this.currentPace = 'behind';
    return true;
  }

  lag(): void {
    this.currentPace = 'lagging';
  }

  private enter(phase: Phase): true {
    this.currentPhase = phase;
    return true;
  }
}
