import type { Submission } from '../port.js';
import { Queue } from '../queue.js';

/** A sender's messages that wait to be accepted, oldest first. Any of them can be withdrawn cheaply. */
export class Backlog {
  /** How many wait, and how many of those would not wait for a receiver to appear. */
  length = 0;
  impatient = 0;
  /** Submissions, and between them the callbacks of `after`. */
  private readonly entries = new Queue<Submission | (() => void)>();
  private withdrawn: Set<Submission> | undefined;

  push(submission: Submission): void {
    this.entries.push(submission);
    this.count(submission, 1);
  }

  /** Calls `done` when `first` finds that all which waits now has gone. */
  after(done: () => void): void {
    this.entries.push(done);
  }

  first(): Submission | undefined {
    for (let entry = this.entries.at(0); entry !== undefined; entry = this.entries.at(0)) {
      if (typeof entry !== 'function' && !this.withdrawn?.delete(entry)) return entry;
      this.entries.shift();
      if (typeof entry === 'function') entry();
    }
    return undefined;
  }

  /** Removes what `first` returned. */
  shift(): void {
    this.count(this.entries.shift() as Submission, -1);
  }

  withdraw(submission: Submission): void {
    (this.withdrawn ??= new Set()).add(submission);
    this.count(submission, -1);
    if (this.withdrawn.size > this.length) this.extract(() => false);
  }

  /** The submissions that pass `test`, which stay. */
  filter(test: (submission: Submission) => boolean): Submission[] {
    const found: Submission[] = [];
    for (let index = 0; index < this.entries.length; index++) {
      const entry = this.entries.at(index)!;
      if (typeof entry !== 'function' && !this.withdrawn?.has(entry) && test(entry)) found.push(entry);
    }
    return found;
  }

  /** Removes and returns the submissions that pass `test`. */
  extract(test: (submission: Submission) => boolean): Submission[] {
    const extracted: Submission[] = [];
    this.entries.retain((entry) => {
      if (typeof entry === 'function') return true;
      if (this.withdrawn?.has(entry)) return false;
      if (!test(entry)) return true;
      extracted.push(entry);
      this.count(entry, -1);
      return false;
    });
    this.withdrawn = undefined;
    return extracted;
  }

  private count(submission: Submission, change: number): void {
    this.length += change;
    if (!submission.patient) this.impatient += change;
  }
}
