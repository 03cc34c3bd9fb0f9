/** Whoever answers for some of the messages sent. */
export interface LossReporter {
  /** The server may not have got these. Without this, their loss needs no report. */
  lost?(count: number, why: string): void;
  /** The server refused one. Without this, the bridge says so in general terms. */
  denied?(why: string): void;
}

/** For what needs no report of its own if it is lost. */
export const UNCOUNTED: LossReporter = {};

/** The messages that one ping confirms. Adding is cheap: its indexes are made only when somebody asks. */
export class PingRound {
  bytes = 0;
  private waiters: (() => void)[] = [];
  private answered = false;
  private readonly subjects: string[] = [];
  private readonly reporters: LossReporter[] = [];
  private byReporter: { readonly all: Set<LossReporter>; reached: number } | undefined;
  private bySubject: { readonly places: Map<string, number[]>; reached: number } | undefined;

  /** Whether any of its messages would have to be reported if it were lost. */
  get matters(): boolean {
    return this.reporters.some((reporter) => reporter.lost !== undefined);
  }

  /** Returns the message's place. */
  add(reporter: LossReporter, subject: string, bytes: number): number {
    this.bytes += bytes;
    this.subjects.push(subject);
    return this.reporters.push(reporter) - 1;
  }

  has(reporter: LossReporter): boolean {
    const { reporters } = this;
    const index = (this.byReporter ??= { all: new Set(), reached: 0 });
    while (index.reached < reporters.length) index.all.add(reporters[index.reached++]!);
    return index.all.has(reporter);
  }

  /** Takes out a message whose fate is known, and returns its reporter. */
  take(place: number): LossReporter {
    const reporter = this.reporters[place]!;
    this.reporters[place] = UNCOUNTED;
    return reporter;
  }

  /** Takes out a message on `subject`, if there is one. */
  takeOn(subject: string): LossReporter | undefined {
    const { subjects } = this;
    const index = (this.bySubject ??= { places: new Map<string, number[]>(), reached: 0 });
    for (; index.reached < subjects.length; index.reached++) {
      const each = subjects[index.reached]!;
      if (!index.places.get(each)?.push(index.reached)) index.places.set(each, [index.reached]);
    }
    const place = index.places.get(subject)?.pop();
    return place === undefined ? undefined : this.take(place);
  }

  /** Whether anybody waits for its confirmation. */
  get awaited(): boolean {
    return this.waiters.length > 0;
  }

  addWaiter(resolve: () => void): void {
    this.waiters.push(resolve);
  }

  takeWaiters(): (() => void)[] {
    const { waiters } = this;
    this.waiters = [];
    return waiters;
  }

  /** Those of rounds that were given up. They go before its own. */
  inheritWaiters(earlier: readonly (() => void)[]): void {
    this.waiters = [...earlier, ...this.waiters];
  }

  onAnswer(): void {
    this.answered = true;
  }

  /** Adds each reporter's messages to `counts`, unless the server has answered the ping. */
  tally(counts: Map<LossReporter, number>): void {
    if (this.answered) return;
    for (const reporter of this.reporters) counts.set(reporter, (counts.get(reporter) ?? 0) + 1);
  }
}
