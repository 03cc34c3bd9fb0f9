import type { PeerLink } from '../../changes/peer-link.js';
import { FloodGuard } from '../../credit/flood-guard.js';
import { MAX_LIST_LENGTH } from '../../wire/op-format.js';
import { Loss, type Op } from '../../wire/ops.js';
import type { Due } from '../../changes/agenda.js';
import { type News, Receipt, type ReceiptOwner } from './receipt.js';

/** News of this many messages is not put off. */
const PROMPT_AFTER = 1024;

/** What the links of one router share for acknowledging. */
export interface Acknowledging {
  readonly news: Due<Receipt>;
  readonly acks: Due<Acknowledger>;
  readonly lazyAcks: Due<Acknowledger>;
  /** Takes the count of messages that were lost beyond this router, when their sender can no longer be told. */
  readonly orphans: { countLoss(id: undefined, count: number): void };
}

/** Tells a peer what has become of its batches, and whether to pause. News that nobody waits for is gathered a while. */
export class Acknowledger implements ReceiptOwner {
  private received = 0;
  /** Those that the peer has not been told have come. */
  private fresh: Receipt[] = [];
  private parked: number[] = [];
  private finished: number[] = [];
  /** The parked ones of which some messages may have been taken since the peer was last told. */
  private readonly thinned = new Set<Receipt>();
  private losses: Op<'lost'>[] = [];
  private untoldCount = 0;
  /** How many the peer has been told are open. While `hurried`, news goes at once until none is. */
  private moving = 0;
  private hurried = false;
  private due = false;
  private answerable = true;
  /** Present while the peer is asked to pause. */
  private guard: FloodGuard | undefined;

  constructor(
    private readonly shared: Acknowledging,
    readonly link: PeerLink,
  ) {}

  get paused(): boolean {
    return this.guard !== undefined;
  }

  /** The receipt for a batch that has come. `undefined` if the peer has sent far too much since it was asked to pause. */
  open({ batch, urgent }: Op<'run'>): Receipt | undefined {
    if (this.guard?.admits(0, batch.cost, this.link.format.messageSize) === false) return undefined;
    const receipt = new Receipt(this.shared.news, this, ++this.received, batch.count);
    this.fresh.push(receipt);
    this.schedule(urgent || (this.untoldCount += batch.count) >= PROMPT_AFTER);
    return receipt;
  }

  pause(on: boolean): void {
    if (on === this.paused) return;
    this.guard = on ? new FloodGuard() : undefined;
    this.schedule(true);
  }

  /** The link has failed, and its peer is a relay that has judged for itself what that cost. */
  disown(): void {
    this.answerable = false;
  }

  hurry(): void {
    this.hurried = true;
    this.schedule(true);
  }

  onNews(receipt: Receipt, { before, failures }: News): void {
    const { number, count, stage } = receipt;
    for (const { reason, only, type = '' } of failures) {
      const last = this.losses.at(-1);
      const alike = last && !last.only && !only && last.reason === reason && last.type === type;
      if (this.link.state === 'closed') {
        if (reason === Loss.cutOff && this.answerable)
          this.shared.orphans.countLoss(undefined, only?.length ?? count);
      } else if (alike && last.runs.length < MAX_LIST_LENGTH) last.runs.push(number);
      else this.losses.push({ op: 'lost', runs: [number], reason, type, only });
    }
    if (stage === 'parked') this.thinned.add(receipt);
    if (stage !== before) {
      if (before === 'open') this.moving--;
      (stage === 'parked' ? this.parked : this.finished).push(number);
      this.untoldCount += count;
    }
    this.schedule(failures.length > 0 || this.untoldCount >= PROMPT_AFTER);
  }

  /** What is to be sent now. */
  ready(): Op[] {
    if (!this.due) return [];
    const { paused, fresh, parked, finished, thinned } = this;
    const ops: Op[] = this.losses;
    const most = MAX_LIST_LENGTH - PROMPT_AFTER;
    let received = this.received - fresh.length;
    do {
      const ack: Op<'ack'> = {
        op: 'ack',
        received,
        paused,
        open: [],
        parked: parked.splice(0, most),
        finished: [],
      };
      if (parked.length === 0) ack.finished = finished.splice(0, most);
      for (const receipt of fresh.splice(0, PROMPT_AFTER)) {
        ack.received = received = receipt.number;
        if (receipt.stage === 'finished') continue;
        receipt.follow();
        ack[receipt.stage].push(receipt.number);
        if (receipt.stage === 'open') this.moving++;
        else thinned.add(receipt);
      }
      ops.push(ack);
    } while (fresh.length + parked.length + finished.length > 0);
    for (const { stage, number, behind, count } of thinned)
      if (stage === 'parked' && behind && behind.length < count)
        ops.push({ op: 'behind', run: number, only: [...behind] });
    thinned.clear();
    this.losses = [];
    this.untoldCount = 0;
    this.hurried &&= this.moving > 0;
    this.due = false;
    return ops;
  }

  private schedule(urgent: boolean): void {
    this.due = true;
    (urgent || this.hurried ? this.shared.acks : this.shared.lazyAcks).add(this);
  }
}
