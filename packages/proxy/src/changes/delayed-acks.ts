import type { Runtime } from './runtime.js';

/** In milliseconds: how long news waits that should go soon; and routine news, at least and at most. */
const SOON = 20;
const RIDES_AFTER = 200;
const LONGEST_DELAY = 500;

/**
 * - `soon`: somebody may be waiting for it.
 * - `routine`: whoever comes to wait for it will say so.
 */
export type Delay = 'soon' | 'routine';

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
  private delay: Delay | undefined;
  /** When the oldest news that waits was added, and when any was last sent. */
  private since = 0;
  private lastSent = -Infinity;
  private cancel: (() => void) | undefined;

  /** Only a peer that asks for news when it waits is `patient`. */
  constructor(
    private readonly runtime: Pick<Runtime, 'clock' | 'scheduler'>,
    private patient: boolean,
  ) {}

  add(debtor: Debtor, wanted: Delay): void {
    if (debtor !== (this.debtor ??= debtor)) (this.others ??= new Set()).add(debtor);
    if (this.delay === undefined) this.since = this.runtime.clock.now();
    const delay = this.patient && this.since - this.lastSent < LONGEST_DELAY ? wanted : 'soon';
    if (this.delay === 'soon' || this.delay === delay) return;
    this.cancel?.();
    this.delay = delay;
    this.cancel = this.runtime.clock.after(delay === 'soon' ? SOON : LONGEST_DELAY, this.flush);
  }

  /** Something else is about to be sent. */
  ride(): void {
    if (this.delay !== undefined && this.runtime.clock.now() - this.since >= RIDES_AFTER) this.hurry();
  }

  /** Sends what waits at the end of this turn. */
  hurry(): void {
    if (this.delay !== undefined) this.runtime.scheduler.soon(this);
  }

  /** The link is closing or over, so all news may be waited for. */
  stopWaiting(): void {
    this.patient = false;
    this.hurry();
  }

  readonly flush = (): void => {
    const { debtor, others } = this;
    this.cancel?.();
    this.cancel = this.delay = this.debtor = this.others = undefined;
    this.lastSent = this.runtime.clock.now();
    debtor?.acknowledge();
    if (others) for (const other of others) other.acknowledge();
  };
}
