import { MAX_LIST_LENGTH } from '../wire/op-format.js';
import type { Op } from '../wire/ops.js';
import type { Liveness } from './liveness.js';
import { type Job, Progress } from './outstanding.js';
import type { Runtime } from './runtime.js';
import { Cause } from './turns.js';

/** How long a connected peer may take to return a ticket. It may itself be waiting for a link to resume. */
const PATIENCE = 60_000;

/**
 * How much an answer matters.
 * - `essential`: the cause is excused while the peer is absent, and is incomplete without the answer.
 * - `insistent`: the same, but the peer's absence excuses nothing. It is the very peer that the cause is about.
 * - `brief`: it is waited for only until the peer is absent, and the cause is then incomplete.
 * - `optional`: it is waited for no longer than that, and nothing is missing without it.
 */
export type Need = 'essential' | 'insistent' | 'brief' | 'optional';

interface Ticket {
  readonly cause: Cause;
  /** A function is asked once the peer is absent or lost, by when more may be known of what it wanted. */
  need: Need | (() => Need);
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
  private finished: number[] = [];
  private failed: number[] = [];
  private almost: number[] = [];
  private cancelTimer: (() => void) | undefined;

  /** Only a `patient` link keeps its tickets while its peer is absent. */
  constructor(
    private readonly runtime: Runtime,
    private readonly link: TicketLink,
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

  issue(cause: Cause, need: Ticket['need']): number {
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
    if (liveness.presence === 'absent') this.passOver(number);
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

  /** Only its cause waits for this one, and not the link's closing. */
  setAside(number: number | undefined): void {
    const ticket = this.issued.get(number ?? 0);
    if (ticket) this.outstanding.excuse(ticket.job);
  }

  onAbsent(): void {
    for (const number of [...this.issued.keys()]) this.passOver(number);
  }

  onAlmost({ tickets }: Op<'almost'>): void {
    for (const number of tickets) this.excuse(number);
  }

  onDone({ tickets, failed }: Op<'done'>): void {
    const oldest = this.issued.get(tickets[0] ?? 0);
    if (oldest) this.link.liveness.answeredIn(this.runtime.clock.now() - oldest.issued);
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

  /** Asks how much each answer matters, before what is known of the peer is forgotten. */
  weigh(): void {
    for (const ticket of this.issued.values()) needOf(ticket);
  }

  /** The link is over. One that closed in good order has given all that a `brief` ticket waits for. */
  abandon(orderly: boolean): void {
    this.cancelTimer?.();
    for (const [ticket, { need }] of [...this.issued]) this.redeem(ticket, !orderly || need !== 'brief');
  }

  private passOver(number: number): void {
    const ticket = this.issued.get(number);
    const need = ticket && needOf(ticket);
    if (need === 'brief' || need === 'optional' || !this.patient) this.redeem(number, true);
    else if (need === 'essential') this.excuse(number);
  }

  private excuse(number: number): void {
    const ticket = this.issued.get(number);
    if (!ticket || ticket.excused) return;
    ticket.excused = true;
    ticket.cause.excuse();
    this.outstanding.excuse(ticket.job);
  }

  /** Takes a ticket back, as if the peer had returned it. */
  redeem(number: number, failed: boolean): void {
    const ticket = this.issued.get(number);
    if (!ticket) return;
    this.issued.delete(number);
    if (ticket.excused) ticket.cause.recall();
    ticket.cause.release(failed && needOf(ticket) !== 'optional');
    this.outstanding.finish(ticket.job);
  }

  /** A peer that never answers must not hold up the mesh for ever. */
  private watch(delay = PATIENCE): void {
    const { clock, turns } = this.runtime;
    const expire = (): void => {
      this.cancelTimer = undefined;
      for (const [number, { issued }] of this.issued) {
        const left = this.link.interrupted ? PATIENCE : issued + PATIENCE - clock.now();
        if (left > 0) return this.watch(left);
        this.redeem(number, true);
      }
    };
    this.cancelTimer ??= clock.after(delay, () => turns.run(expire), true);
  }
}

function needOf(ticket: Ticket): Need {
  return (ticket.need = typeof ticket.need === 'function' ? ticket.need() : ticket.need);
}
