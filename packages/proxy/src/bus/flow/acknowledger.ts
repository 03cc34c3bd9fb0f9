import type { PeerLink } from '../../changes/peer-link.js';
import type { Scheduler } from '../../changes/scheduler.js';
import { FloodGuard } from '../../credit/flood-guard.js';
import { MAX_LIST_LENGTH } from '../../wire/op-format.js';
import { Loss } from '../../wire/ops.js';
import { Receipt, type ReceiptOwner } from './receipt.js';

/** News of this many messages is not put off. */
const PROMPT_AFTER = 1024;

/** Tells a peer what has become of its runs, and whether to pause. News that nobody waits for is gathered a while. */
export class Acknowledger implements ReceiptOwner {
  private received = 0;
  /** The runs that the peer has not been told have come, and how many it has been told of. */
  private fresh: Receipt[] = [];
  private told = 0;
  private parked: number[] = [];
  private finished: number[] = [];
  private losses: { readonly runs: number[]; readonly reason: number; readonly type: string }[] = [];
  private untoldCount = 0;
  /** How many runs are open. While `hurried`, news goes at once until none is. */
  private moving = 0;
  private hurried = false;
  private due: 'no' | 'eventually' | 'soon' = 'no';
  /** Present while the peer is asked to pause. */
  private guard: FloodGuard | undefined;

  constructor(
    private readonly scheduler: Scheduler,
    private readonly link: PeerLink,
    private readonly orphaned: (count: number) => void,
  ) {}

  get paused(): boolean {
    return this.guard !== undefined;
  }

  /** Counts a run that has come. Returns whether the peer has sent far too much since it was asked to pause. */
  overrun(cost: number, messageSize: number): boolean {
    return this.guard?.admits(0, cost, messageSize) === false;
  }

  open(count: number, urgent: boolean): Receipt {
    if (this.fresh.length >= PROMPT_AFTER) this.flush();
    const receipt = new Receipt(this, ++this.received, count);
    this.fresh.push(receipt);
    this.moving++;
    this.schedule(urgent || (this.untoldCount += count) >= PROMPT_AFTER);
    return receipt;
  }

  setPaused(paused: boolean): void {
    if (paused === this.paused) return;
    this.guard = paused ? new FloodGuard() : undefined;
    this.schedule(true);
  }

  hurry(): void {
    this.hurried = true;
    this.schedule(true);
  }

  progressed(receipt: Receipt, wasOpen: boolean): void {
    if (wasOpen) this.moving--;
    if (receipt.number > this.told) return;
    (receipt.progress === 'parked' ? this.parked : this.finished).push(receipt.number);
    this.schedule((this.untoldCount += receipt.count) >= PROMPT_AFTER);
  }

  lost({ number, count }: Receipt, reason: number, type: string): void {
    if (this.link.state === 'closed') return reason === Loss.cutOff ? this.orphaned(count) : undefined;
    const last = this.losses.at(-1);
    if (last?.reason === reason && last.type === type && last.runs.length < MAX_LIST_LENGTH)
      last.runs.push(number);
    else this.losses.push({ runs: [number], reason, type });
    this.schedule(true);
  }

  acknowledge(): void {
    if (this.due === 'eventually') this.flush();
  }

  flush(): void {
    const { link, parked, finished, paused, received } = this;
    const open: number[] = [];
    const parkedNow: number[] = [];
    for (const { progress, number } of this.fresh)
      if (progress !== 'finished') (progress === 'open' ? open : parkedNow).push(number);
    for (const loss of this.losses) link.send(0, { op: 'lost', ...loss });
    const most = MAX_LIST_LENGTH - PROMPT_AFTER;
    for (let from = 0; from === 0 || from < Math.max(parked.length, finished.length); from += most) {
      const some = parked.slice(from, from + most);
      const lists = from === 0 ? { open, parked: [...parkedNow, ...some] } : { open: [], parked: some };
      link.send(0, { op: 'ack', received, paused, ...lists, finished: finished.slice(from, from + most) });
    }
    this.told = received;
    this.fresh = [];
    this.parked = [];
    this.finished = [];
    this.losses = [];
    this.untoldCount = 0;
    this.hurried &&= this.moving > 0;
    this.due = 'no';
  }

  private schedule(urgent: boolean): void {
    if (urgent || this.hurried) {
      if (this.due !== 'soon') this.scheduler.soon(this);
      this.due = 'soon';
    } else if (this.due === 'no') {
      this.due = 'eventually';
      this.scheduler.eventually(this);
    }
  }
}
