import type { Id } from '@chanmesh/router';
import { messageOf } from '@chanmesh/router/base';
import type { Job } from '@chanmesh/router/extension';
import type { Runtime } from '../changes/runtime.js';
import type { Hop, Unaddressed } from '../routing/hop.js';
import { MAX_LIST_LENGTH } from '../wire/op-format.js';
import { Traits } from '../wire/ops.js';

/** A job that starts this many milliseconds after the last report is announced before it runs. So is one that may start only once. */
const FRESH = 1;
const MAX_MESSAGE_LENGTH = 1000;

export interface ReportingFeed {
  readonly id: Id;
  /** Absent while it has no route that is confirmed. */
  readonly route: Hop | undefined;
  /** How many messages have come, and how many of those have left its queue. */
  readonly received: number;
  readonly delivered: number;
  /** No job is left whose outcome the sender lacks. */
  jobsDone(): void;
}

class RemoteJob implements Job {
  constructor(
    private readonly report: JobReport,
    readonly id: Id,
    readonly confirmed: boolean,
    private readonly seq: number,
  ) {}

  start(): void {
    this.report.start(this.seq);
  }

  done(): void {
    this.report.end(this.seq);
  }

  fail(error: unknown): void {
    this.report.fail(this.seq, true, error);
  }

  giveBack(): void {
    this.report.fail(this.seq, false, '');
  }
}

/** Tells a sender that picks receivers how far this one has got with its messages. */
export class JobReport {
  readonly retries: boolean;
  /** Those before this have been started. They are done, unless they are `open`. */
  private started = 0;
  private readonly open = new Set<number>();
  /** Failures stay open until the sender has heard of them, as a route that fails may take the news with it. */
  private readonly failures = new Map<number, Unaddressed>();
  private unfinished = 0;
  private state: 'told' | 'due' | 'stopped' = 'told';
  private toldAt = -Infinity;

  /** Only a sender whose `traits` say that it retries is told at once, and of failures. `slots` is how many jobs run at a time. */
  constructor(
    private readonly runtime: Runtime,
    private readonly feed: ReportingFeed,
    private readonly traits: number,
    private readonly slots: number,
  ) {
    this.retries = (traits & Traits.retries) !== 0;
  }

  get idle(): boolean {
    return this.unfinished + this.failures.size === 0;
  }

  /** For the message that has just left the feed's queue. */
  next(): Job {
    this.unfinished++;
    return new RemoteJob(this, this.feed.id, this.retries, this.feed.delivered - 1);
  }

  /** A process that a job brings down says nothing more, so the sender must know beforehand which it may have been. */
  announce(): void {
    if (!this.retries) return;
    this.tell();
    this.feed.route?.link.flush();
    this.toldAt = this.runtime.clock.now();
  }

  start(seq: number): void {
    this.started = seq + 1;
    this.open.add(seq);
    const due =
      this.traits & Traits.startsOnce || (this.retries && this.runtime.clock.now() - this.toldAt > FRESH);
    if (due) this.announce();
    else this.schedule();
  }

  end(seq: number): void {
    this.open.delete(seq);
    this.unfinished--;
    this.schedule();
  }

  fail(seq: number, started: boolean, error: unknown): void {
    if (!this.retries) return this.end(seq);
    const { code } = (error ?? {}) as { code?: unknown };
    const message = messageOf(error).slice(0, MAX_MESSAGE_LENGTH);
    const op = {
      op: 'failed',
      seq,
      started,
      code: typeof code === 'string' ? code.slice(0, 64) : '',
      message,
    } as const;
    this.open.add(seq);
    this.failures.set(seq, op);
    this.unfinished--;
    this.feed.route?.send({ ...op });
  }

  onForget(seq: number): void {
    if (!this.failures.delete(seq)) return;
    this.open.delete(seq);
    this.schedule();
  }

  /** The route is new, and what was said on the old one may not have arrived. */
  repeat(): void {
    for (const op of this.failures.values()) this.feed.route?.send({ ...op });
    if (this.retries || this.started > 0) this.tell();
  }

  flush(): void {
    if (this.state !== 'due') return;
    this.state = 'told';
    this.tell();
    if (this.idle) this.feed.jobsDone();
  }

  acknowledge(): void {
    this.flush();
  }

  /** The receiver has closed. Jobs that it never got must not pass for done. */
  stop(): void {
    this.state = 'stopped';
  }

  tell(): void {
    if (this.state === 'stopped') return;
    const { feed, slots } = this;
    let started = this.unfinished === 0 ? feed.delivered : this.started;
    const open = [...this.open].filter((seq) => seq < started).sort((a, b) => a - b);
    if (open.length > MAX_LIST_LENGTH) started = open.splice(MAX_LIST_LENGTH)[0]!;
    feed.route?.send({ op: 'progress', received: feed.received, started, slots, open });
  }

  private schedule(): void {
    const { route } = this.feed;
    if (this.state !== 'told') return;
    this.state = 'due';
    if (this.retries || !route) this.runtime.scheduler.soon(this);
    else route.link.acks.add(this, 'soon');
  }
}
