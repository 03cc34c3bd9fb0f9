import { Queue } from '@chanmesh/router/base';
import type { Op } from '../../wire/ops.js';
import type { Hold, Receipt } from './receipt.js';

interface Sent {
  readonly receipt: Receipt;
  readonly count: number;
  readonly size: number;
  hold: Hold;
  /** Whether the peer has said that it is parked. */
  parked: boolean;
}

/** The runs that one link has been given and that are not finished: those not yet acknowledged, and those open beyond it. */
export class InFlight {
  private readonly unacknowledged = new Queue<Sent>();
  /** By number, oldest first. */
  private readonly open = new Map<number, Sent>();
  private acknowledged = 0;
  private readonly totals = { count: 0, size: 0, moving: 0, parked: 0, unparked: 0 };

  /** The messages and bytes not yet acknowledged; the runs still on their way; the messages that are parked beyond, and that ever were and have been taken. */
  get load(): Readonly<InFlight['totals']> {
    return this.totals;
  }

  /** How many runs the peer has had, and how many it has been given. */
  get received(): number {
    return this.acknowledged;
  }

  get size(): number {
    return this.open.size + this.unacknowledged.length;
  }

  get sent(): number {
    return this.acknowledged + this.unacknowledged.length;
  }

  /** Takes over one hold on the receipt. */
  add(receipt: Receipt, count: number, size: number, hold: Hold): void {
    this.unacknowledged.push({ receipt, count, size, hold, parked: false });
    this.totals.count += count;
    this.totals.size += size;
    if (hold === 'open') this.totals.moving++;
  }

  receiptOf(number: number): Receipt | undefined {
    const sent =
      number > this.acknowledged
        ? this.unacknowledged.at(number - this.acknowledged - 1)
        : this.open.get(number);
    return sent?.receipt;
  }

  /** Keeps track of no more than `most` open runs: the oldest then count as finished. Returns whether anything is new. */
  onAck({ received, open, parked, finished }: Op<'ack'>, most: number): boolean {
    const { totals, unacknowledged } = this;
    const before = this.acknowledged;
    const unfinished = open.length + parked.length > 0 ? new Set([...open, ...parked]) : undefined;
    while (this.acknowledged < received && unacknowledged.length > 0) {
      const sent = unacknowledged.shift();
      totals.count -= sent.count;
      totals.size -= sent.size;
      this.acknowledged++;
      if (unfinished?.has(this.acknowledged)) this.open.set(this.acknowledged, sent);
      else this.finish(sent);
    }
    for (const number of parked) {
      const sent = this.open.get(number);
      if (!sent || sent.parked) continue;
      sent.parked = true;
      totals.parked += sent.count;
      this.park(sent);
    }
    const size = this.open.size;
    const { parked: stillParked } = totals;
    for (const number of finished) this.close(number);
    totals.unparked += stillParked - totals.parked;
    const progressed = this.acknowledged > before || this.open.size < size;
    if (this.open.size > most)
      for (const number of [...this.open.keys()].slice(0, -(most >> 1))) this.close(number);
    return progressed;
  }

  /** Nobody should wait for the link any more. */
  parkAll(): void {
    for (const sent of this.all()) this.park(sent);
  }

  /** The link is over. Returns the receipts, each with a `parked` hold, and whether the peer had the run. */
  abandon(): { readonly receipt: Receipt; readonly arrived: boolean }[] {
    const arrived = this.open.size;
    const all = [...this.all()];
    for (const { receipt } of all) receipt.hold('parked');
    this.open.clear();
    this.unacknowledged.clear();
    for (const sent of all) this.finish(sent);
    return all.map(({ receipt }, index) => ({ receipt, arrived: index < arrived }));
  }

  private *all(): Iterable<Sent> {
    yield* this.open.values();
    for (let index = 0; index < this.unacknowledged.length; index++) yield this.unacknowledged.at(index)!;
  }

  private park(sent: Sent): void {
    if (sent.hold === 'parked') return;
    sent.hold = 'parked';
    this.totals.moving--;
    sent.receipt.park();
  }

  private close(number: number): void {
    const sent = this.open.get(number);
    if (this.open.delete(number)) this.finish(sent!);
  }

  private finish({ receipt, hold, count, parked }: Sent): void {
    if (hold === 'open') this.totals.moving--;
    if (parked) this.totals.parked -= count;
    receipt.release(hold);
  }
}
