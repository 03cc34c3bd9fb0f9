import { MAX_LIST_LENGTH } from '../wire/op-format.js';
import type { Op } from '../wire/ops.js';
import { type Generation, Outstanding } from './outstanding.js';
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
  readonly job: Generation;
}

interface TicketLink {
  readonly interrupted: boolean;
  send(lane: number, op: Op): void;
}

/** The tickets on one link: those that the peer has yet to return, and those to be returned to it. */
export class Tickets {
  private readonly outstanding = new Outstanding();
  private readonly issued = new Map<number, Ticket>();
  private last = 0;
  private owed = 0;
  private readonly debts = new Outstanding();
  /** The checks that have found tickets out since the peer last returned one. */
  private silentChecks = 0;
  private finished: number[] = [];
  private failed: number[] = [];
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

  /** Calls `then` once the tickets issued so far are back. */
  afterIssued(then: () => void): void {
    this.outstanding.afterCurrent(then);
  }

  /** Calls `then` once what the peer has said so far has taken effect. */
  afterOwed(then: () => void): void {
    this.debts.afterCurrent(then);
  }

  issue(cause: Cause, need: Need): number {
    const issued = this.runtime.clock.now();
    this.issued.set(++this.last, { cause: cause.hold(), need, issued, job: this.outstanding.begin() });
    this.watch();
    return this.last;
  }

  /** The cause for handling a message that came with `ticket`. */
  owe(ticket: number): Cause {
    const job = this.debts.begin();
    this.owed++;
    return new Cause((incomplete) => {
      this.owed--;
      (incomplete ? this.failed : this.finished).push(ticket);
      this.runtime.scheduler.soon(this);
      this.debts.finish(job);
    });
  }

  /** The peer is at work, though it has returned no ticket. */
  heard(): void {
    this.silentChecks = 0;
  }

  onDone({ tickets, failed }: Op<'done'>): void {
    this.silentChecks = 0;
    for (const ticket of tickets) this.redeem(ticket, false);
    for (const ticket of failed) this.redeem(ticket, true);
  }

  flush(): void {
    const { finished, failed } = this;
    this.finished = [];
    this.failed = [];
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

  private redeem(number: number, failed: boolean): void {
    const ticket = this.issued.get(number);
    if (!ticket) return;
    this.issued.delete(number);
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
