import { type Delay, DELAYS } from '../../changes/delayed-acks.js';
import type { PeerLink } from '../../changes/peer-link.js';
import { FloodGuard } from '../../credit/flood-guard.js';
import { MAX_LIST_LENGTH } from '../../wire/op-format.js';
import { Loss, type Op } from '../../wire/ops.js';
import type { Due } from '../../changes/agenda.js';
import { OpenReceipts } from './open-receipts.js';
import type { Outgoing } from './outbound.js';
import { type News, Receipt, type ReceiptDesk, type ReceiptOwner } from './receipt.js';

/** News of this many messages is not put off. */
const PROMPT_AFTER = 1024;

/** What the links of one router share for acknowledging. */
export interface Acknowledging {
  readonly desk: ReceiptDesk;
  readonly acks: Due<Acknowledger>;
  readonly outgoing: Due<Outgoing>;
  /** Takes the count of messages that were lost beyond this router, when their sender can no longer be told. */
  readonly orphans: { countLoss(id: undefined, count: number): void };
}

/** Tells a peer what has become of its batches, and whether to pause. News that nobody waits for is held back. */
export class Acknowledger implements ReceiptOwner {
  private received = 0;
  /** Those that the peer has not been told have come, unless they were finished at once. */
  private fresh: Receipt[] = [];
  private parked: number[] = [];
  private finished: number[] = [];
  /** The parked ones of which some messages may have been taken since the peer was last told. */
  private readonly thinned = new Set<Receipt>();
  private losses: Op<'lost'>[] = [];
  private untoldCount = 0;
  private readonly unhurried = new OpenReceipts();
  /** The number of the latest batch that the peer waits for. */
  private awaitedUpTo = 0;
  /** When the news that it has is to go, if it has any. */
  private due: 'now' | Delay | undefined;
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
  open({ batch }: Op<'run'>): Receipt | undefined {
    if (this.guard?.admits(0, batch.cost, this.link.format.messageSize) === false) return undefined;
    return new Receipt(this.shared.desk, this, this.received + 1, batch.count);
  }

  /** The batch has been given to all its destinations. Releases the hold that its receipt started with. */
  take(receipt: Receipt, urgent: boolean): void {
    receipt.release('open');
    if (receipt.stage !== 'finished') this.fresh.push(receipt);
    if (receipt.stage === 'open') this.unhurried.add(receipt);
    this.count(receipt.count, urgent);
  }

  /** Counts a batch of so many messages. By itself, this is for one that was finished at once and had no receipt. */
  count(messages: number, urgent: boolean): void {
    this.received++;
    this.schedule(urgent || (this.untoldCount += messages) >= PROMPT_AFTER ? 'now' : 'routine');
  }

  pause(on: boolean): void {
    if (on === this.paused) return;
    this.guard = on ? new FloodGuard() : undefined;
    this.schedule('now');
  }

  /** The link has failed, and its peer is a relay that has judged for itself what that cost. */
  disown(): void {
    this.answerable = false;
  }

  /** The peer waits for all the batches that it has sent so far. */
  hurry(): void {
    this.awaitAll();
    this.schedule('now');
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
      (stage === 'parked' ? this.parked : this.finished).push(number);
      this.untoldCount += count;
    }
    const awaited = stage !== before && number <= this.awaitedUpTo;
    if (awaited || failures.length > 0 || this.untoldCount >= PROMPT_AFTER) this.schedule('now');
    else this.schedule(stage === 'parked' || before === 'parked' ? 'soon' : 'relayed');
  }

  acknowledge(): void {
    if (!this.due) return;
    // An older peer does not always say when it waits, and the routers beyond must not keep it waiting.
    if (this.link.terms.version < 3) this.awaitAll();
    for (const op of this.takeNews()) this.shared.outgoing.add({ link: this.link, lane: 0, op });
  }

  private awaitAll(): void {
    this.awaitedUpTo = this.received;
    this.unhurried.hurry();
  }

  private takeNews(): Op[] {
    const { paused, fresh, parked, finished, thinned } = this;
    const ops: Op[] = this.losses;
    const most = MAX_LIST_LENGTH - PROMPT_AFTER;
    do {
      const ack: Op<'ack'> = {
        op: 'ack',
        received: fresh.length > PROMPT_AFTER ? fresh[PROMPT_AFTER - 1]!.number : this.received,
        paused,
        open: [],
        parked: parked.splice(0, most),
        finished: [],
      };
      if (parked.length === 0) ack.finished = finished.splice(0, most);
      for (const receipt of fresh.splice(0, PROMPT_AFTER)) {
        if (receipt.stage === 'finished') continue;
        receipt.follow();
        ack[receipt.stage].push(receipt.number);
        if (receipt.stage === 'parked') thinned.add(receipt);
      }
      ops.push(ack);
    } while (fresh.length + parked.length + finished.length > 0);
    for (const { stage, number, behind, count } of thinned)
      if (stage === 'parked' && behind && behind.length < count)
        ops.push({ op: 'behind', run: number, only: [...behind] });
    if (thinned.size > 0) thinned.clear();
    this.losses = [];
    this.untoldCount = 0;
    this.due = undefined;
    return ops;
  }

  private schedule(due: 'now' | Delay): void {
    if (this.due === 'now' || (this.due && due !== 'now' && DELAYS[due] >= DELAYS[this.due])) return;
    this.due = due;
    if (due === 'now') this.shared.acks.add(this);
    else this.link.acks.add(this, due);
  }
}
