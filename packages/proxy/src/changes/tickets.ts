import { MAX_LIST_LENGTH } from '../wire/op-format.js';
import type { Op } from '../wire/ops.js';
import type { Liveness } from './liveness.js';
import { type Job, Progress } from './outstanding.js';
import type { Runtime } from './runtime.js';
import { Cause } from './turns.js';

/** How long a connected peer may take to return a ticket. It may itself be waiting for a link to resume. */
const PATIENCE = 60_000;
/** Silence is counted in checks, not by the clock: while this process is blocked it could not hear an answer. */
const CHECKS_PER_STALL = 4;

/**
 * How much an answer matters.
 * - `essential`: it is waited for through silence and interruption, and the cause is incomplete without it.
 * - `brief`: the same, but it is waited for only until the peer has been silent for `timeouts.stall`.
 * - `optional`: it is waited for no longer than that, and nothing is missing without it.
 */
export type Need = 'essential' | 'brief' | 'optional';

interface Ticket {
  readonly cause: Cause;
  readonly need: Need;
  readonly issued: number;
  readonly job: Job;
  excused: boolean;
}

interface TicketLink {
  readonly interrupted: boolean;
  readonly liveness: Liveness;
  send(lane: number, op: Op): void;
}

/** The tickets on one link: those that the peer has yet to return, and those to be returned to it. */
export class Tickets {
  /** The tickets that are out, and those that are owed. */
  readonly outstanding = new Progress();
  readonly debts = new Progress();
  private readonly issued = new Map<number, Ticket>();
  private last = 0;
  private owed = 0;
  /** The checks that have found tickets out since the peer last returned one. */
  private silentChecks = 0;
  private finished: number[] = [];
  private failed: number[] = [];
  private almost: number[] = [];
  private cancelTimer: (() => void) | undefined;

  /** Only a `patient` link is waited for past `stall` milliseconds, or through an interruption. */
  constructor(
    private readonly runtime: Runtime,
    private readonly link: TicketLink,
    private readonly stall: number,
    private readonly patient: boolean,
  ) {}

  /** How many of the peer's tickets have yet to be returned. */
  get debt(): number {
    return this.owed;
  }

  /** How many are out or owed. */
  get size(): number {
    return this.issued.size + this.owed;
  }

  get anyOut(): boolean {
    return this.issued.size > 0;
  }

  issue(cause: Cause, need: Need): number {
    const { liveness } = this.link;
    const number = ++this.last;
    const issued = this.runtime.clock.now();
    this.issued.set(number, {
      cause: cause.hold(),
      need,
      issued,
      job: this.outstanding.begin(),
      excused: false,
    });
    this.watch();
    liveness.expect();
    if (liveness.presence !== 'present') this.excuse(number);
    return number;
  }

  /** A ticket that nothing waits for. */
  blank(): number {
    return ++this.last;
  }

  /** The cause for handling a message that came with `ticket`. */
  owe(ticket: number): Cause {
    const job = this.debts.begin();
    this.owed++;
    const done = (incomplete: boolean): void => {
      this.owed--;
      (incomplete ? this.failed : this.finished).push(ticket);
      this.runtime.scheduler.soon(this);
      this.debts.finish(job);
    };
    return new Cause(done, () => {
      this.almost.push(ticket);
      this.runtime.scheduler.soon(this);
      this.debts.excuse(job);
    });
  }

  /** The peer has stopped answering. */
  excuseAll(): void {
    for (const number of [...this.issued.keys()]) this.excuse(number);
  }

  onAlmost({ tickets }: Op<'almost'>): void {
    for (const number of tickets) this.excuse(number);
  }

  /** The peer is at work, though it has returned no ticket. */
  heard(): void {
    this.silentChecks = 0;
  }

  onDone({ tickets, failed }: Op<'done'>): void {
    const oldest = this.issued.get(tickets[0] ?? 0);
    if (oldest) this.link.liveness.answeredIn(this.runtime.clock.now() - oldest.issued);
    this.silentChecks = 0;
    for (const ticket of tickets) this.redeem(ticket, false);
    for (const ticket of failed) this.redeem(ticket, true);
  }

  flush(): void {
    const { finished, failed } = this;
    this.finished = [];
    this.failed = [];
    while (this.almost.length > 0)
      this.link.send(0, { op: 'almost', tickets: this.almost.splice(-MAX_LIST_LENGTH) });
    for (let from = 0; from < Math.max(finished.length, failed.length); from += MAX_LIST_LENGTH) {
      const to = from + MAX_LIST_LENGTH;
      this.link.send(0, { op: 'done', tickets: finished.slice(from, to), failed: failed.slice(from, to) });
    }
  }

  /** The link is over. One that closed in good order has given all that a `brief` ticket waits for. */
  abandon(orderly: boolean): void {
    this.cancelTimer?.();
    for (const [ticket, { need }] of [...this.issued]) this.redeem(ticket, !orderly || need !== 'brief');
  }

  private excuse(number: number): void {
    const ticket = this.issued.get(number);
    if (!ticket || ticket.excused) return;
    ticket.excused = true;
    ticket.cause.excuse();
    this.outstanding.excuse(ticket.job);
  }

  private redeem(number: number, failed: boolean): void {
    const ticket = this.issued.get(number);
    if (!ticket) return;
    this.issued.delete(number);
    if (ticket.excused) ticket.cause.recall();
    ticket.cause.release(failed && ticket.need !== 'optional');
    this.outstanding.finish(ticket.job);
  }

  /**
   * A peer that never answers must not hold up the mesh for ever; and not for long if it may be dropped, or if the
   * change is nothing to it.
   */
  private watch(): void {
    if (this.cancelTimer) return;
    const { clock, turns } = this.runtime;
    const patience = this.patient ? PATIENCE : this.stall;
    const expire = (): void => {
      this.cancelTimer = undefined;
      if (this.issued.size > 0 && ++this.silentChecks >= CHECKS_PER_STALL) {
        for (const [number, { need }] of this.issued) if (need !== 'essential') this.redeem(number, true);
      }
      const excused = this.patient && this.link.interrupted;
      for (const [number, { issued }] of this.issued) {
        if (excused || clock.now() - issued < patience) return this.watch();
        this.redeem(number, true);
      }
    };
    this.cancelTimer = clock.after(
      Math.min(patience, this.stall) / CHECKS_PER_STALL,
      () => turns.run(expire),
      true,
    );
  }
}
