import { Queue } from '@chanmesh/router/base';
import type { Op } from '../../wire/ops.js';
import { among, leave, type Leftover, type Messages } from './leftover.js';
import type { Part, PublishBatch } from './publish-batch.js';
import type { Hold, Places } from './receipt.js';

/** A list up to this long is searched as it is. */
const FEW = 8;

/** The messages of one batch that were given to a link. */
interface Sent extends Messages {
  readonly number: number;
  readonly size: number;
  hold: Hold;
  /** What a `parked` hold is on. At first it leaves out the spare copies, which no receiver at the far end waits for. */
  held: Places;
  /** Whether the peer has said that it is parked. */
  parked: boolean;
}

/** The batches that one link has been given and that are not finished: those not yet acknowledged, and those open beyond it. */
export class InFlight {
  /** The messages and bytes not yet acknowledged; the batches still on their way; the messages that are parked beyond, and that ever were and have been taken. */
  readonly load = { count: 0, size: 0, moving: 0, parked: 0, unparked: 0 };
  private readonly unacknowledged = new Queue<Sent>();
  /** By number, oldest first. */
  private readonly open = new Map<number, Sent>();
  private acknowledged = 0;
  /** The number of the latest batch that somebody waits for, and how many up to that are still on their way. */
  private readonly awaited = { upTo: 0, moving: 0 };

  /** How many batches the peer has had. */
  get received(): number {
    return this.acknowledged;
  }

  /** How many it has been given. */
  get sent(): number {
    return this.acknowledged + this.unacknowledged.length;
  }

  /** Whether any that the peer lacks is more than a spare copy. */
  get owes(): boolean {
    return [...this.all()].slice(this.open.size).some(({ held }) => held?.length !== 0);
  }

  get size(): number {
    return this.open.size + this.unacknowledged.length;
  }

  /** Whether any batch that somebody waits for is unacknowledged, or still on its way. */
  get overdue(): boolean {
    return this.acknowledged < this.awaited.upTo || this.awaited.moving > 0;
  }

  /** Somebody waits for all the batches so far. Returns whether that is news, of any that is not through. */
  awaitAll(): boolean {
    const { awaited, sent } = this;
    if (awaited.upTo === sent) return false;
    awaited.upTo = sent;
    awaited.moving = this.load.moving;
    return this.overdue;
  }

  /** The part takes `size` bytes. Only the `needed` messages are waited for once it is parked. */
  add(batch: PublishBatch, part: Part, size: number, hold: Hold, needed: Places): void {
    const { receipt } = batch;
    const names = batch.namesOf(part);
    receipt.hold(hold, needed);
    this.unacknowledged.push({
      receipt,
      places: batch.placesOf(part),
      names,
      number: this.sent + 1,
      size,
      hold,
      held: needed,
      parked: false,
    });
    this.load.count += names.length;
    this.load.size += size;
    if (hold === 'open') this.load.moving++;
  }

  /** Keeps track of no more than `most` open batches: the oldest then count as finished. Returns whether anything is new. */
  onAck({ received, open, parked, finished }: Op<'ack'>, most: number): boolean {
    const { load, unacknowledged } = this;
    const before = this.acknowledged;
    const unfinished = open.length + parked.length > FEW ? new Set([...open, ...parked]) : undefined;
    while (this.acknowledged < received && unacknowledged.length > 0) {
      const sent = unacknowledged.shift();
      load.count -= sent.names.length;
      load.size -= sent.size;
      const number = ++this.acknowledged;
      if (unfinished?.has(number) ?? (open.includes(number) || parked.includes(number)))
        this.open.set(number, sent);
      else this.finish(sent);
    }
    for (const number of parked) {
      const sent = this.open.get(number);
      if (!sent || sent.parked) continue;
      sent.parked = true;
      load.parked += sent.names.length;
      this.park(sent, sent.places);
    }
    const { size } = this.open;
    const { parked: stillParked } = load;
    for (const number of finished) this.close(number);
    load.unparked += stillParked - load.parked;
    const progressed = this.acknowledged > before || this.open.size < size;
    if (this.open.size > most)
      for (const number of [...this.open.keys()].slice(0, -(most >> 1))) this.close(number);
    return progressed;
  }

  onBehind({ run, only }: Op<'behind'>): void {
    const sent = this.open.get(run);
    if (sent?.parked) this.park(sent, placesAmong(sent, only));
  }

  onLost({ runs, reason, type, only }: Op<'lost'>): void {
    for (const number of runs) {
      const sent =
        this.open.get(number) ??
        (number > this.acknowledged && this.unacknowledged.at(number - this.acknowledged - 1));
      if (sent)
        sent.receipt.fail({ reason, type, only: only?.length ? placesAmong(sent, only) : sent.places });
    }
  }

  /** Nobody should wait for the link any more. */
  parkAll(): void {
    for (const sent of this.all()) if (sent.hold === 'open') this.park(sent, sent.held);
  }

  /** The link is over. */
  abandon(): Leftover[] {
    const arrived = this.open.size;
    const all = [...this.all()];
    this.open.clear();
    this.acknowledged = this.sent;
    this.unacknowledged.clear();
    this.load.count = this.load.size = 0;
    return all.map((sent, index) => {
      const behind = sent.parked && sent.held && new Set(sent.held);
      const left = behind ? among(sent, (_, place) => behind.has(place)) : sent;
      const leftover = leave(left, index < arrived ? 'arrived' : 'sent');
      this.finish(sent);
      return leftover;
    });
  }

  private *all(): Iterable<Sent> {
    yield* this.open.values();
    for (let index = 0; index < this.unacknowledged.length; index++) yield this.unacknowledged.at(index)!;
  }

  private park(sent: Sent, only: Places): void {
    const { receipt, hold, held } = sent;
    if (hold === 'open') this.stopMoving(sent);
    [sent.hold, sent.held] = ['parked', only];
    receipt.hold('parked', only);
    receipt.release(hold, held);
  }

  private close(number: number): void {
    const sent = this.open.get(number);
    if (this.open.delete(number)) this.finish(sent!);
  }

  private stopMoving({ number }: Sent): void {
    this.load.moving--;
    if (number <= this.awaited.upTo) this.awaited.moving--;
  }

  private finish(sent: Sent): void {
    const { receipt, hold, held, names, parked } = sent;
    if (hold === 'open') this.stopMoving(sent);
    if (parked) this.load.parked -= names.length;
    receipt.release(hold, held);
  }
}

/** The peer counts only the messages that it was given. */
function placesAmong({ places, names }: Sent, theirs: readonly number[]): number[] {
  return [...new Set(theirs)].flatMap((place) => (place < names.length ? (places?.[place] ?? place) : []));
}
