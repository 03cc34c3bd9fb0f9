/**
 * How far a run has got, from one router on.
 * - `open`: some copy is still on its way.
 * - `parked`: all that are left wait for a receiver that is behind, or for a link that has stalled.
 */
export type Progress = 'open' | 'parked' | 'finished';
export type Hold = Exclude<Progress, 'finished'>;

/** Where a run came from: a link, or `publish`. */
export interface ReceiptOwner {
  progressed(receipt: Receipt, wasOpen: boolean): void;
  /**
   * Some of its messages did not reach a receiver. `reason` is one of `Loss`, and `type` that receiver's if they clash.
   * `link` is the title of this router's link that was lost, if any.
   */
  lost(receipt: Receipt, reason: number, type: string, link: string): void;
}

/** Stands for a run until every receiver beyond this router has it. It outlasts the run's bytes. */
export class Receipt {
  private current: Progress = 'open';
  private moving = 1;
  private parked = 0;
  private reported = 0;

  /** It starts with one `open` hold. `number` ascends with its owner's runs, and `count` is that of its messages. */
  constructor(
    private readonly owner: ReceiptOwner,
    readonly number: number,
    readonly count: number,
  ) {}

  /** It only ever moves on. */
  get progress(): Progress {
    return this.current;
  }

  hold(as: Hold): void {
    if (as === 'open') this.moving++;
    else this.parked++;
  }

  release(as: Hold): void {
    if (as === 'open') this.moving--;
    else this.parked--;
    const progress = this.moving > 0 ? this.current : this.parked > 0 ? 'parked' : 'finished';
    if (progress === this.current) return;
    const wasOpen = this.current === 'open';
    this.current = progress;
    this.owner.progressed(this, wasOpen);
  }

  /** Turns an `open` hold into a `parked` one. */
  park(): void {
    this.parked++;
    this.release('open');
  }

  /** Each reason is passed on once. */
  fail(reason: number, type = '', link = ''): void {
    if (this.reported & (1 << reason)) return;
    this.reported |= 1 << reason;
    this.owner.lost(this, reason, type, link);
  }
}
