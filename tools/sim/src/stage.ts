import type { Router, Subscription } from '@chanmesh/router';
import { Random } from './engine/random.js';
import { type ProcessClock, Scheduler } from './engine/scheduler.js';

export type Check =
  | 'once-only'
  | 'order'
  | 'misdelivery'
  | 'slow-joiner'
  | 'loss'
  | 'silent-loss'
  | 'false-alarm'
  | 'calls'
  | 'deadlock'
  | 'convergence'
  | 'left-over'
  | 'exception';

export interface Violation {
  readonly check: Check;
  readonly message: string;
}

/** A place in the order of all that happens in a run. `Infinity` stands for what has not happened. */
export type Moment = number;

export interface Node {
  readonly number: number;
  readonly name: string;
  readonly router: Router;
  readonly clock: ProcessClock;
  /** Whether `publish` goes to every receiver. */
  readonly broadcasts: boolean;
  readonly watchesPub: boolean;
  /** Draws the faults that other routers share. */
  readonly faultWatch: Subscription | undefined;
  /** When it crashed or began to close. */
  leftAt: Moment;
  linksMade: number;
  /** Raised here in this round. */
  faults: {
    readonly code?: string;
    readonly id?: string;
    readonly count?: number;
    readonly message: string;
  }[];
}

/**
 * What may go wrong in a round, besides delays and stalls.
 * - `calm`: connections are cut, and resume.
 * - `closing`: links and routers close in good order.
 * - `failure`: cuts, and one link or process goes.
 * - `storm`: all of these, several times.
 */
export type Weather = 'calm' | 'closing' | 'failure' | 'storm';

export interface Round {
  readonly weather: Weather;
  readonly start: Moment;
  /** When a router first closed a link or gave one up. */
  disruptedAt: Moment;
  /** The routers that closed, or closed a link. */
  readonly closers: Set<Node>;
}

/** How much a run did, and how much the checks demanded of it. */
export function emptyTally(): Record<
  'routers' | 'deliveries' | 'owed' | 'reported' | 'calls' | 'resumes' | 'closes' | 'failures',
  number
> {
  return { routers: 0, deliveries: 0, owed: 0, reported: 0, calls: 0, resumes: 0, closes: 0, failures: 0 };
}

/** What the actors of one run share: time, chance, the routers, the trace and the verdict. */
export class Stage {
  readonly scheduler = new Scheduler();
  readonly random: Random;
  readonly nodes: Node[] = [];
  readonly tally = emptyTally();
  round: Round = { weather: 'calm', start: 0, disruptedAt: Infinity, closers: new Set() };
  violation: Violation | undefined;
  /** The virtual time of the last line of the trace. */
  lastActivity = 0;
  private moments = 0;
  private readonly jobs = new Set<{ readonly node: Node; readonly what: string }>();

  constructor(
    seed: number,
    private readonly onTrace: (time: number, line: string) => void,
  ) {
    this.random = new Random(seed);
  }

  get liveNodes(): Node[] {
    return this.nodes.filter((node) => node.leftAt === Infinity);
  }

  get unfinishedJob(): string | undefined {
    for (const { node, what } of this.jobs) if (!node.clock.crashed) return `${what} on ${node.name}`;
    return undefined;
  }

  moment(): Moment {
    return ++this.moments;
  }

  trace(line: string): void {
    this.lastActivity = this.scheduler.now;
    if (!this.violation) this.onTrace(this.scheduler.now, line);
  }

  /** Ends the run. Only the first violation counts. */
  fail(check: Check, message: string): void {
    this.violation ??= { check, message };
  }

  /** The round is not over until `work` is, unless its process crashes. It must not reject. */
  job(node: Node, what: string, work: Promise<unknown>): void {
    const job = { node, what };
    this.jobs.add(job);
    work.then(
      () => this.jobs.delete(job),
      (error: unknown) => this.fail('exception', `${what} on ${node.name} failed: ${String(error)}`),
    );
  }

  /** Never resolves if the process crashes meanwhile. */
  sleep(node: Node, ms: number): Promise<void> {
    return new Promise((resolve) => this.scheduler.after(ms, () => node.clock.crashed || resolve()));
  }

  disrupt(closer?: Node): void {
    const { round } = this;
    round.disruptedAt = Math.min(round.disruptedAt, this.moment());
    if (closer) round.closers.add(closer);
  }
}
