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
