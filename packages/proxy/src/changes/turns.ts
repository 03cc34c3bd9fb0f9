import { Queue } from '@chanmesh/router/base';
import { Outstanding, type Progress } from './outstanding.js';

/**
 * A change, and all the messages that follow from it across the mesh. It is done when the last is answered, and
 * almost done when only peers that have stopped answering are left.
 */
export class Cause {
  private pending = 1;
  private excused = 0;
  private incomplete = false;

  /** It starts with one hold. `onDone` is told whether a link failed before answering. `onAlmost` may not be called. */
  constructor(
    private readonly onDone: (incomplete: boolean) => void,
    private onAlmost?: () => void,
  ) {}

  get done(): boolean {
    return this.pending === 0;
  }

  hold(): this {
    this.pending++;
    return this;
  }

  release(incomplete = false): void {
    this.incomplete ||= incomplete;
    if (--this.pending === 0) this.onDone(this.incomplete);
    else if (this.excused > 0) this.checkAlmost();
  }

  /** One hold now waits only for peers that have stopped answering. Call `recall` before releasing it. */
  excuse(): void {
    this.excused++;
    this.checkAlmost();
  }

  recall(): void {
    this.excused--;
  }

  private checkAlmost(): void {
    const { onAlmost } = this;
    if (this.excused < this.pending || !onAlmost) return;
    this.onAlmost = undefined;
    onAlmost();
  }
}

/**
 * Runs the protocol's steps one at a time. A step may call users' code, which may attach or close things;
 * the steps for those wait their turn, so none ever sees another half done.
 */
export class Turns {
  private current: Cause | undefined;
  private readonly changes = new Outstanding();
  private readonly waiting = new Queue<{ step: () => void; cause: Cause | undefined }>();
  private running = false;

  /** What the running step follows from. */
  get cause(): Cause | undefined {
    return this.current;
  }

  /** Takes over one hold on `cause`. */
  run(step: () => void, cause?: Cause): void {
    if (this.running) return this.waiting.push({ step, cause });
    this.running = true;
    try {
      this.take(step, cause);
      while (this.waiting.length > 0) {
        const next = this.waiting.shift();
        this.take(next.step, next.cause);
      }
    } finally {
      this.current = undefined;
      this.running = false;
    }
  }

  /**
   * Runs `step`, and `then` once all that follows from it has happened. Both belong to the current cause. `almost`
   * comes between them if only peers that have stopped answering keep `then` waiting.
   */
  after(step: () => void, then: (incomplete: boolean) => void, almost?: () => void): void {
    const outer = this.cause?.hold();
    let excused = false;
    const done = (incomplete: boolean): void => {
      if (excused) outer?.recall();
      this.run(() => then(incomplete), outer);
    };
    const excuse = (): void => {
      excused = true;
      if (almost) this.run(almost, outer?.hold());
      outer?.excuse();
    };
    this.run(step, new Cause(done, excuse));
  }

  /** Like `after`, but `step` runs at once, inside the running step. */
  within(step: () => void, then: () => void): void {
    const outer = this.current?.hold();
    this.take(step, new Cause(() => this.run(then, outer)));
    this.current = outer;
  }

  /** Starts something that `settled` waits for. With `asPartOfCurrent`, the change that led to it waits as well. */
  change(step: () => void, asPartOfCurrent = false): void {
    const finish = this.beginChange();
    if (asPartOfCurrent) this.after(step, finish);
    else this.run(() => this.after(step, finish));
  }

  /** Makes `settled` wait until the result is called. */
  beginChange(): () => void {
    const job = this.changes.begin();
    return () => this.changes.finish(job);
  }

  /** Resolves when the changes begun so far have taken effect everywhere. */
  settled(): Promise<void> {
    return new Promise((resolve) => this.changes.afterCurrent(resolve));
  }

  /** Returns a function that runs a step later, as part of the current cause. It must be called once. */
  pause(): (step?: () => void) => void {
    const cause = this.cause?.hold();
    return (step = () => undefined) => this.run(step, cause);
  }

  /** Like `pause`, until the jobs that `progress` has now are done. The cause is excused once they almost are. */
  waitFor(progress: Progress, then: () => void, almost?: () => void): void {
    const cause = this.cause?.hold();
    let excused = false;
    progress.afterCurrent(
      () => {
        if (excused) cause?.recall();
        this.run(then, cause);
      },
      () => {
        excused = true;
        if (almost) this.run(almost, cause?.hold());
        cause?.excuse();
      },
    );
  }

  private take(step: () => void, cause: Cause | undefined): void {
    this.current = cause;
    step();
    cause?.release();
  }
}
