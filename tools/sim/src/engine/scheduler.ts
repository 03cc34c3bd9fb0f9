import type { Clock } from '@chanmesh/router/base';
import type { Random } from './random.js';

interface Timer {
  readonly due: number;
  readonly order: number;
  task: (() => void) | undefined;
}

/** Runs timers in the order of a virtual time, and lets all promise jobs finish between any two. */
export class Scheduler {
  now = 0;
  steps = 0;
  private readonly heap: Timer[] = [];
  private deferred: (() => void)[] = [];
  private timersMade = 0;

  after(ms: number, task: () => void): () => void {
    const { heap } = this;
    const timer: Timer = { due: this.now + ms, order: this.timersMade++, task };
    let slot = heap.length;
    for (let parent; slot > 0 && precedes(timer, heap[(parent = (slot - 1) >> 1)]!); slot = parent) {
      heap[slot] = heap[parent]!;
    }
    heap[slot] = timer;
    return () => (timer.task = undefined);
  }

  defer(task: () => void): void {
    this.deferred.push(task);
  }

  sleep(ms: number): Promise<void> {
    return new Promise((resolve) => this.after(ms, resolve));
  }

  /** Resolves when `done` says so or nothing is left to run, and rejects if a task throws. */
  run(done: () => boolean): Promise<void> {
    return new Promise((resolve, reject) => {
      // A tick that is queued from a promise job runs after all other promise jobs.
      const yieldToJobs = (): void => process.nextTick(turn);
      const turn = (): void => {
        try {
          if (done() || !this.step()) resolve();
          else void Promise.resolve().then(yieldToJobs);
        } catch (error) {
          reject(error);
        }
      };
      void Promise.resolve().then(yieldToJobs);
    });
  }

  private step(): boolean {
    this.steps++;
    if (this.deferred.length > 0) {
      const tasks = this.deferred;
      this.deferred = [];
      for (const task of tasks) task();
      return true;
    }
    while (this.heap.length > 0) {
      const { due, task } = this.takeEarliest();
      if (!task) continue;
      this.now = due;
      task();
      return true;
    }
    return false;
  }

  private takeEarliest(): Timer {
    const { heap } = this;
    const earliest = heap[0]!;
    const last = heap.pop()!;
    if (last === earliest) return earliest;
    let slot = 0;
    for (let child = 1; child < heap.length; child = 2 * slot + 1) {
      if (child + 1 < heap.length && precedes(heap[child + 1]!, heap[child]!)) child++;
      if (precedes(last, heap[child]!)) break;
      heap[slot] = heap[child]!;
      slot = child;
    }
    heap[slot] = last;
    return earliest;
  }
}

function precedes(a: Timer, b: Timer): boolean {
  return a.due < b.due || (a.due === b.due && a.order < b.order);
}

/** The clock of one simulated process. When that crashes, none of its tasks runs again. */
export class ProcessClock implements Clock {
  crashed = false;
  /** The delay of each timer that has neither run nor been cancelled. */
  readonly pending = new Set<{ readonly ms: number }>();
  /** While the process is paused, the tasks that have fallen due. */
  private overdue: (() => void)[] | undefined;

  constructor(
    private readonly scheduler: Scheduler,
    private readonly source: Random,
  ) {}

  get paused(): boolean {
    return this.overdue !== undefined;
  }

  now(): number {
    return this.scheduler.now;
  }

  after(ms: number, task: () => void): () => void {
    if (ms === Infinity) return () => undefined;
    const entry = { ms };
    this.pending.add(entry);
    const cancel = this.scheduler.after(ms, () => this.run(() => this.pending.delete(entry) && task()));
    return () => {
      this.pending.delete(entry);
      cancel();
    };
  }

  defer(task: () => void): void {
    this.scheduler.defer(() => this.run(task));
  }

  /** Runs a task of this process: now, or once it resumes, or never if it has crashed. */
  run(task: () => void): void {
    if (this.crashed) return;
    if (this.overdue) this.overdue.push(task);
    else task();
  }

  /** Time goes on, but timers and input wait. */
  pause(): void {
    this.overdue ??= [];
  }

  /** Runs what has waited, in the order in which it fell due. */
  resume(): void {
    const tasks = this.overdue ?? [];
    this.overdue = undefined;
    for (const task of tasks) this.scheduler.after(0, () => this.run(task));
  }

  random(): number {
    return this.source.next();
  }
}
