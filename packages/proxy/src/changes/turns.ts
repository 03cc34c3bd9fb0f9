import { Queue } from '@chanmesh/router/base';
import { Outstanding } from './outstanding.js';

/** A change, and all the messages that follow from it across the mesh. It is done when the last is answered. */
export class Cause {
  private pending = 1;
  private incomplete = false;

  /** It starts with one hold. `onDone` is told whether a link failed before answering. */
  constructor(private readonly onDone: (incomplete: boolean) => void) {}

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

  /** Runs `step`, and `then` once all that follows from it has happened. Both belong to the current cause. */
  after(step: () => void, then: (incomplete: boolean) => void): void {
    const outer = this.cause?.hold();
    this.run(step, new Cause((incomplete) => this.run(() => then(incomplete), outer)));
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

  private take(step: () => void, cause: Cause | undefined): void {
    this.current = cause;
    step();
    cause?.release();
  }
}
