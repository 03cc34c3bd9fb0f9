import { Queue } from '@chanmesh/router/base';
import { Progress } from './outstanding.js';

/**
 * A change, and all the messages that follow from it across the mesh. It is done when the last is answered, and
 * almost done when only absent peers are left.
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

  /** One hold now waits only for absent peers. Unless it is the last, call `recall` before releasing it. */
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
  private readonly changes = new Progress();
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
   * comes between them if only absent peers keep `then` waiting.
   */
  after(step: () => void, then: (incomplete: boolean) => void, almost?: () => void): void {
    this.run(step, this.branch(then, almost));
  }

  /** Like `after`, but `then` does not wait for absent peers. It is told whether anybody's answer is missing. */
  afterPresent(step: () => void, then: (incomplete: boolean) => void): void {
    const once = onlyOnce(then);
    this.after(step, once, () => once(true));
  }

  /** Like `after`, but `step` runs at once, inside the running step. */
  within(step: () => void, then: (incomplete: boolean) => void): void {
    const outer = this.current;
    this.take(step, this.branch(then));
    this.current = outer;
  }

  /** A cause that the current one waits for, and is excused with. `then` and `almost` run as steps of the current one. */
  branch(then: (incomplete: boolean) => void, almost?: () => void): Cause {
    const outer = this.current?.hold();
    let excused = false;
    const done = (incomplete: boolean): void => {
      if (excused) outer?.recall();
      this.run(() => then(incomplete), outer);
    };
    return new Cause(done, () => {
      excused = true;
      if (almost) this.run(almost, outer?.hold());
      outer?.excuse();
    });
  }

  /** Starts something that `settled` waits for. With `asPartOfCurrent`, the change that led to it waits as well. */
  change(step: () => void, asPartOfCurrent = false): void {
    if (asPartOfCurrent) this.track(this.changes, step);
    else this.run(step, this.beginChange());
  }

  /** Runs `step` as part of the current cause, and as a job of `progress` until all that follows from it has happened. */
  track(progress: Progress, step: () => void): void {
    this.run(step, this.job(progress));
  }

  /** A branch of the current cause that counts as a job of `progress`. */
  job(progress: Progress): Cause {
    const job = progress.begin();
    return this.branch(
      () => progress.finish(job),
      () => progress.excuse(job),
    );
  }

  /** A cause that `settled` waits for. */
  beginChange(): Cause {
    const { changes } = this;
    const job = changes.begin();
    return new Cause(
      () => changes.finish(job),
      () => changes.excuse(job),
    );
  }

  /** Resolves when the changes begun so far have taken effect at every router that can be reached. */
  settled(): Promise<void> {
    return new Promise((resolve) => this.changes.afterPrompt(resolve));
  }

  /** Returns a function that runs a step later, as part of the current cause. It must be called once. */
  pause(): (step?: () => void) => void {
    const cause = this.cause?.hold();
    return (step = () => undefined) => this.run(step, cause);
  }

  /** Like `pause`, until the jobs that `progress` has now are done. The cause is excused once they almost are. */
  waitFor(progress: Progress, then: () => void, almost?: () => void): void {
    const cause = this.branch(then, almost);
    progress.afterCurrent(
      () => cause.release(),
      () => cause.excuse(),
    );
  }

  private take(step: () => void, cause: Cause | undefined): void {
    this.current = cause;
    step();
    cause?.release();
  }
}

/** A function that calls `action` the first time, and later does nothing. */
export function onlyOnce<Args extends unknown[]>(action: (...args: Args) => void): (...args: Args) => void {
  let called = false;
  return (...args) => {
    if (called) return;
    called = true;
    action(...args);
  };
}
