import { Queue } from '@chanmesh/router/base';

export interface Generation {
  pending: number;
  then?: () => void;
}

/** Counts jobs under way, so that one can wait for those begun so far, however many more keep coming. */
export class Outstanding {
  private readonly sealed = new Queue<Generation>();
  private current: Generation = { pending: 0 };

  get idle(): boolean {
    return this.sealed.length === 0 && this.current.pending === 0;
  }

  begin(): Generation {
    this.current.pending++;
    return this.current;
  }

  finish(job: Generation): void {
    job.pending--;
    while (this.sealed.at(0)?.pending === 0) this.sealed.shift().then!();
  }

  afterCurrent(then: () => void): void {
    if (this.idle) return then();
    this.current.then = then;
    this.sealed.push(this.current);
    this.current = { pending: 0 };
  }
}

export interface Job {
  readonly whole: Generation;
  prompt: Generation | undefined;
}

/** Like `Outstanding`, for jobs that can be excused: they then wait only for peers that have stopped answering. */
export class Progress {
  private readonly whole = new Outstanding();
  private readonly prompt = new Outstanding();

  get idle(): boolean {
    return this.whole.idle;
  }

  begin(): Job {
    return { whole: this.whole.begin(), prompt: this.prompt.begin() };
  }

  excuse(job: Job): void {
    const { prompt } = job;
    job.prompt = undefined;
    if (prompt) this.prompt.finish(prompt);
  }

  finish(job: Job): void {
    this.whole.finish(job.whole);
    this.excuse(job);
  }

  /** Calls `almost` first if the present jobs are all finished or excused before they are all finished. */
  afterCurrent(then: () => void, almost?: () => void): void {
    let done = false;
    this.whole.afterCurrent(() => {
      done = true;
      then();
    });
    if (almost) this.prompt.afterCurrent(() => done || almost());
  }

  /** Calls `then` once the present jobs are all finished or excused. */
  afterPrompt(then: () => void): void {
    this.prompt.afterCurrent(then);
  }
}
