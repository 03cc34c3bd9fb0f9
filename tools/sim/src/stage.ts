import type { Router, Subscription } from '@chanmesh/router';
import { type Build, hasBus } from './build.js';
import { Random } from './engine/random.js';
import { type ProcessClock, Scheduler } from './engine/scheduler.js';

export type Check =
  | 'once-only'
  | 'order'
  | 'misdelivery'
  | 'slow-joiner'
  | 'held-up'
  | 'overflow'
  | 'loss'
  | 'silent-loss'
  | 'false-alarm'
  | 'needless-fault'
  | 'waits-for-absent'
  | 'slow-close'
  | 'unwanted-data'
  | 'identity'
  | 'calls'
  | 'state'
  | 'ghost'
  | 'flicker'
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

/** A stretch of virtual time. `until` is `Infinity` while it lasts. */
export interface Span {
  readonly from: number;
  until: number;
}

/** A fault, with the virtual time at which it was raised. */
export interface Raised {
  readonly code: string | undefined;
  readonly id: string | undefined;
  readonly count: number | undefined;
  readonly message: string;
  readonly time: number;
}

export interface Node {
  readonly number: number;
  readonly name: string;
  readonly build: Build;
  readonly router: Router;
  readonly clock: ProcessClock;
  /** Whether `publish` goes to every receiver. */
  readonly broadcasts: boolean;
  readonly watchesPub: boolean;
  /** Draws the faults that other routers share. */
  readonly faultWatch: Subscription | undefined;
  /** Set while a router that was not there at the start makes its first link, and that link settles. */
  joining: Promise<void> | undefined;
  /** When it crashed or began to close. */
  leftAt: Moment;
  linksMade: number;
  /** How many messages it has published. */
  published: number;
  /** Raised here in this round. */
  faults: Raised[];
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
  /** Whether a connection was silent for longer than a link that ends waits for other routers. */
  longStall: boolean;
  /** Whether a router closed that others had dialled. */
  deserted: boolean;
  /** When the receivers that read nothing in this round began to read. */
  wokeAt: Moment;
  /** When a router without the bus first joined, after which each published id may start a new stream. */
  changeoverAt: Moment;
  /** The routers that closed, or closed a link. */
  readonly closers: Set<Node>;
  /** The processes that may close or crash. No new link is made to them, so making a link never fails. */
  readonly doomed: Set<ProcessClock>;
}

export function newRound(weather: Weather, start: Moment): Round {
  return {
    weather,
    start,
    disruptedAt: Infinity,
    longStall: false,
    deserted: false,
    wokeAt: Infinity,
    changeoverAt: Infinity,
    closers: new Set(),
    doomed: new Set(),
  };
}

/** How much a run did, and how much the checks demanded of it. */
export function emptyTally(): Record<
  'routers' | 'deliveries' | 'owed' | 'reported' | 'calls' | 'changes' | 'resumes' | 'closes' | 'failures',
  number
> {
  return {
    routers: 0,
    deliveries: 0,
    owed: 0,
    reported: 0,
    calls: 0,
    changes: 0,
    resumes: 0,
    closes: 0,
    failures: 0,
  };
}

/** The same for a mixed mesh. `crossings` are deliveries between different builds, and `leaves` released routers that left one. */
export function emptyMixedTally(): Record<'released' | 'crossings' | 'joins' | 'leaves', number> {
  return { released: 0, crossings: 0, joins: 0, leaves: 0 };
}

/**
 * The same for the checks that one peer's trouble stays its own. `waits` are calls that were held to a time, `givenUp`
 * and `withheld` are messages that a hub had to count and that a leaf kept back, and `switches` are changes of tenant.
 */
export function emptyContractTally(): Record<
  | 'passedOver'
  | 'absences'
  | 'returns'
  | 'waits'
  | 'faults'
  | 'givenUp'
  | 'handovers'
  | 'pauses'
  | 'withheld'
  | 'switches',
  number
> {
  return {
    passedOver: 0,
    absences: 0,
    returns: 0,
    waits: 0,
    faults: 0,
    givenUp: 0,
    handovers: 0,
    pauses: 0,
    withheld: 0,
    switches: 0,
  };
}

/** What the actors of one run share: time, chance, the routers, the trace and the verdict. */
export class Stage {
  readonly scheduler = new Scheduler();
  readonly random: Random;
  readonly nodes: Node[] = [];
  readonly tally = emptyTally();
  readonly mixedTally = emptyMixedTally();
  readonly contractTally = emptyContractTally();
  round = newRound('calm', 0);
  violation: Violation | undefined;
  /** The virtual time of the last line of the trace. */
  lastActivity = 0;
  private moments = 0;
  private readonly jobs = new Set<{ readonly node: Node; readonly what: string }>();

  constructor(
    readonly seed: number,
    /** The builds that routers may have besides the current one. With any, the mesh is mixed. */
    readonly releases: readonly Build[],
    private readonly onTrace: (time: number, line: string) => void,
  ) {
    this.random = new Random(seed);
  }

  /** Whether every router of this run, now or later, has the bus and held state. */
  get busEverywhere(): boolean {
    return this.releases.every(hasBus);
  }

  get liveNodes(): Node[] {
    return this.nodes.filter((node) => node.leftAt === Infinity);
  }

  /** Those that a program can use now. */
  get openNodes(): Node[] {
    return this.liveNodes.filter((node) => !node.joining);
  }

  /** Those that will still be open when the round ends. */
  get lastingNodes(): Node[] {
    return this.openNodes.filter((node) => !this.round.doomed.has(node.clock));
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

  /** Fails the run unless `work` is done within `ms`. A function is asked again when that time is up. */
  within<T>(
    ms: number | (() => number),
    what: string,
    work: Promise<T>,
    check: Check = 'deadlock',
  ): Promise<T> {
    let cancel: () => void;
    const waitBeyond = (waited: number): void => {
      const allowed = typeof ms === 'number' ? ms : ms();
      if (allowed <= waited) this.fail(check, `Still waiting for ${what} after ${Math.round(waited)} ms.`);
      else cancel = this.scheduler.after(allowed - waited, () => waitBeyond(allowed));
    };
    const stop = (): void => cancel();
    waitBeyond(0);
    work.then(stop, stop);
    return work;
  }

  /** Ends a run that has been judged. */
  async closeAll(): Promise<void> {
    const closing = Promise.all(this.liveNodes.map(({ router }) => router.close()));
    await this.within(120_000, 'the routers to close', closing);
  }

  /** Runs `action` `count` times within `span` milliseconds. */
  scatter(count: number, span: number, action: () => void): void {
    const { random, scheduler } = this;
    // Coarse times make things happen at the same moment, too.
    const time = (): number => (random.chance(0.3) ? (random.int(0, 2) * span) / 2 : random.next() * span);
    for (let planned = 0; planned < count; planned++) scheduler.after(time(), action);
  }

  /** Resolves late if the process is paused, and never if it crashes. */
  sleep(node: Node, ms: number): Promise<void> {
    return new Promise((resolve) => this.scheduler.after(ms, () => node.clock.run(resolve)));
  }

  disrupt(closer?: Node): void {
    const { round } = this;
    round.disruptedAt = Math.min(round.disruptedAt, this.moment());
    if (closer) round.closers.add(closer);
  }
}
