import type { Runtime } from './runtime.js';

/**
 * How long news may wait, in milliseconds.
 * - `soon`: somebody may be waiting for it.
 * - `relayed`: it has already waited on another link.
 * - `routine`: whoever comes to wait for it will say so.
 */
export const DELAYS = { soon: 20, relayed: 250, routine: 500 } as const;
export type Delay = keyof typeof DELAYS;

/** A link is busy if it has sent news twice in this many milliseconds. Through a hub, a lone message takes two. */
const BUSY_WITHIN = 1000;

/** A part that owes its peer a receipt or credit. */
export interface Debtor {
  /** Sends what it owes by now, if anything. */
  acknowledge(): void;
}

/**
 * Holds back one link's receipts and credit, so that they cost no write of their own. While the link is busy, routine
 * news gathers and then rides on whatever is sent next. After a quiet spell it goes soon, so a peer that is lost has
 * rarely left a lone message in doubt.
 */
export class DelayedAcks {
  /** Most links have only one, which is then not in the set. */
  private debtor: Debtor | undefined;
  private others: Set<Debtor> | undefined;
  /** The shortest delay that any news which waits has asked for, and when the first is due. */
  private delay = Infinity;
  private due = Infinity;
  private lastSent = -Infinity;
  private sentBefore = -Infinity;
  private cancel: (() => void) | undefined;

  /** Only a peer that asks for news when it waits is `patient`. */
  constructor(
    private readonly runtime: Pick<Runtime, 'clock' | 'scheduler'>,
    private patient: boolean,
  ) {}

  add(debtor: Debtor, wanted: Delay): void {
    if (debtor !== (this.debtor ??= debtor)) (this.others ??= new Set()).add(debtor);
    if (DELAYS[wanted] >= this.delay) return;
    const { clock } = this.runtime;
    const now = clock.now();
    const busy = this.patient && now - this.sentBefore < BUSY_WITHIN;
    this.delay = DELAYS[busy ? wanted : 'soon'];
    if (now + this.delay >= this.due) return;
    this.cancel?.();
    this.due = now + this.delay;
    this.cancel = clock.after(this.delay, this.flush);
  }

  /** Something else is about to be sent, and takes along what has waited half its time. What goes `soon` does not ride, or each reply would carry some. */
  ride(): void {
    const { delay } = this;
    if (delay > DELAYS.soon && delay < Infinity && this.due - this.runtime.clock.now() <= delay / 2)
      this.hurry();
  }

  /** Sends what waits at the end of this turn. */
  hurry(): void {
    if (this.delay < Infinity) this.runtime.scheduler.soon(this);
  }

  /** The link is closing or over, so all news may be waited for. */
  stopWaiting(): void {
    this.patient = false;
    this.hurry();
  }

  readonly flush = (): void => {
    const { debtor, others } = this;
    this.cancel?.();
    this.cancel = this.debtor = this.others = undefined;
    this.delay = this.due = Infinity;
    this.sentBefore = this.lastSent;
    this.lastSent = this.runtime.clock.now();
    debtor?.acknowledge();
    if (others) for (const other of others) other.acknowledge();
  };
}
