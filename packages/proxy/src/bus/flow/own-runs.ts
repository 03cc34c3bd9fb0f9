import { ChanmeshError } from '@chanmesh/router/base';
import type { RouterPort } from '@chanmesh/router/extension';
import { type Generation, Outstanding } from '../../changes/outstanding.js';
import type { Scheduler } from '../../changes/scheduler.js';
import { DEFAULT_WINDOW, FULL_WINDOW_BYTES } from '../../credit/windows.js';
import { Loss } from '../../wire/ops.js';
import { Behind } from './behind.js';
import { Receipt, type ReceiptOwner } from './receipt.js';
import type { Route } from './run.js';
import { Tally } from './tally.js';

/** Losses that keep coming are reported once in this many milliseconds. */
const REPORT_EVERY = 1000;
/** A way through a hub has two windows, and as much again may be waiting for its acknowledgement. */
const MOST_MOVING = 4 * DEFAULT_WINDOW;

interface Unfinished {
  /** The id of each message, or the one id of them all. */
  readonly ids: readonly string[];
  readonly type: string | undefined;
  readonly size: number;
  readonly job: Generation;
  /** Why its one message could not be encoded, if that is to be said only when somebody misses it. */
  readonly refusal: ChanmeshError | undefined;
}

/** The runs published here that are not finished. They say who is behind, and what to report if any are lost. */
export class OwnRuns implements ReceiptOwner {
  private readonly runs = new Map<Receipt, Unfinished>();
  private readonly open = new Outstanding();
  private readonly moving = { count: 0, size: 0 };
  private readonly behind: Behind;
  private made = 0;
  private finishedUpTo = 0;
  private losses: Tally<string | undefined> | undefined;
  /** The title of a link of this router that some of those were lost with, if any. */
  private lostLink = '';
  private cancelQuiet: (() => void) | undefined;
  /** Made when first needed: for each id, how many runs have it, and who waits for them. */
  private byId: Map<string, { runs: number; then?: () => void }> | undefined;

  constructor(
    private readonly port: Pick<RouterPort, 'kind' | 'fault' | 'clock'>,
    private readonly scheduler: Scheduler,
  ) {
    this.behind = new Behind(port.kind.kind);
  }

  /** The number of the latest message that is known to have arrived. */
  get arrived(): number {
    return this.finishedUpTo;
  }

  /** Whether a receiver of this id may be behind. `unsent` messages and bytes are not in a run yet. */
  isBehind(id: string, count: number, size: number): boolean {
    const { moving, behind } = this;
    if (moving.count + count >= MOST_MOVING || moving.size + size >= FULL_WINDOW_BYTES) return true;
    return behind.has(id);
  }

  add(routes: readonly Route[], size: number, refusal: ChanmeshError | undefined): Receipt {
    const { id } = routes[0]!;
    const ids = routes.every((route) => route.id === id)
      ? [id.toString()]
      : routes.map((route) => route.id.toString());
    const receipt = new Receipt(this, (this.made += routes.length), routes.length);
    this.runs.set(receipt, { ids, type: id.type, size, job: this.open.begin(), refusal });
    this.moving.count += routes.length;
    this.moving.size += size;
    this.byId = this.byId && this.index(this.byId, ids);
    return receipt;
  }

  /** Calls `then` when the runs so far have reached their receivers' routers, or wait for somebody who is behind. */
  afterArrival(then: () => void): void {
    this.open.afterCurrent(then);
  }

  /** If runs with this id are unfinished, returns `true` and calls `then` once none is. */
  afterFinished(id: string, then: () => void): boolean {
    if (this.runs.size === 0) return false;
    this.byId ??= [...this.runs.values()].reduce(
      (byId, { ids }) => this.index(byId, ids),
      new Map() as NonNullable<OwnRuns['byId']>,
    );
    const entry = this.byId.get(id);
    if (!entry) return false;
    const earlier = entry.then;
    entry.then = () => (earlier?.(), then());
    return true;
  }

  progressed(receipt: Receipt, wasOpen: boolean): void {
    const run = this.runs.get(receipt)!;
    if (receipt.progress === 'parked') this.behind.onParked(receipt.number, run.ids);
    else this.forget(receipt, run, !wasOpen);
    if (!wasOpen) return;
    this.moving.count -= receipt.count;
    this.moving.size -= run.size;
    this.open.finish(run.job);
  }

  lost(receipt: Receipt, reason: number, theirs: string, link: string): void {
    const { ids, type, refusal } = this.runs.get(receipt)!;
    if (reason === Loss.cutOff) {
      this.lostLink ||= link;
      for (const id of ids) this.countLoss(id, receipt.count / ids.length);
    } else if (reason === Loss.unencodable && refusal) this.port.fault(refusal);
    else if (reason === Loss.typeClash && type !== undefined) {
      const message = `What is published on ${ids[0]} has type "${type}" but a receiver elsewhere has type "${theirs.slice(0, 256)}", so it does not get it. Give both the same type.`;
      this.port.fault(new ChanmeshError('ERR_TYPE_MISMATCH', message, { id: ids[0] }));
    }
  }

  /** Reports, soon, messages that may not have arrived. */
  countLoss(id: string | undefined, count: number): void {
    (this.losses ??= new Tally()).add(id, count);
    if (!this.cancelQuiet) this.scheduler.soon(this);
  }

  /** The router has closed. */
  stop(): void {
    this.flush();
    this.cancelQuiet?.();
  }

  flush(): void {
    const entries = this.losses?.entries() ?? [];
    const link = this.lostLink ? `the link to ${this.lostLink}` : 'a link on the way';
    this.losses = undefined;
    this.lostLink = '';
    this.cancelQuiet?.();
    this.cancelQuiet =
      entries.length > 0 ? this.port.clock.after(REPORT_EVERY, () => this.flush(), true) : undefined;
    for (const [id, count] of entries) {
      const what = `${count} published message${count === 1 ? '' : 's'}${id === undefined ? '' : ` on ${id}`}`;
      const message = `${what} may not have reached a receiver: ${link} was lost.`;
      this.port.fault(new ChanmeshError('ERR_MESSAGES_LOST', message, { id, count }));
    }
  }

  private forget(receipt: Receipt, { ids }: Unfinished, wasParked: boolean): void {
    const { byId, runs } = this;
    runs.delete(receipt);
    this.behind.onFinished(receipt.number, ids, wasParked);
    this.finishedUpTo = Math.max(this.finishedUpTo, receipt.number);
    if (runs.size === 0) this.byId = undefined;
    if (!byId) return;
    for (const id of ids) {
      const entry = byId.get(id)!;
      if (--entry.runs === 0 && byId.delete(id)) entry.then?.();
    }
  }

  private index(byId: NonNullable<OwnRuns['byId']>, ids: readonly string[]): NonNullable<OwnRuns['byId']> {
    for (const id of ids) {
      const entry = byId.get(id);
      if (entry) entry.runs++;
      else byId.set(id, { runs: 1 });
    }
    return byId;
  }
}
