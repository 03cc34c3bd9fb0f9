import { Agenda } from '../../changes/agenda.js';
import type { Runtime } from '../../changes/runtime.js';
import type { Acknowledger } from './acknowledger.js';
import { TICK } from './link-watch.js';
import { Merger } from './merger.js';
import type { Outbound, Outgoing } from './outbound.js';
import type { Pressure } from './pressure.js';
import type { Carrier, Receipt, ReceiptDesk } from './receipt.js';

/** How often links are reminded of what they have not acknowledged, in milliseconds. No peer holds news back so long. */
const REMIND_EVERY = 1000;

/** Does, at the end of each turn, what the parts have put on their agendas. */
export class Writer implements ReceiptDesk {
  /** What has messages to make a batch of, and what has batches to merge. */
  readonly sealing: Agenda<{ flush(): void }>;
  readonly merging: Agenda<{ flush(): void }>;
  readonly news: Agenda<Receipt>;
  readonly hurried: Agenda<readonly Carrier[]>;
  readonly writes: Agenda<Outbound>;
  readonly acks: Agenda<Acknowledger>;
  readonly outgoing: Agenda<Outgoing>;
  /** Links that have asked for an answer at once. Those that are slow to give it are then watched. */
  readonly asking: Agenda<Outbound>;
  readonly owed: Agenda<Outbound>;
  /** Carriers that are so many that they are hurried once for all who wait. */
  private readonly crowds: Agenda<readonly Carrier[]>;

  constructor({ clock, scheduler }: Runtime, pressure: Pick<Pressure, 'watch'>) {
    const watchTheSlow = (): void => {
      for (const outbound of this.asking.take()) if (outbound.overdue) pressure.watch(outbound);
    };
    const remind = (): void => {
      for (const outbound of this.owed.take()) outbound.remind();
    };
    // What other sockets bring in the same round of I/O can be merged too.
    const afterIo = (task: () => void) => (): void =>
      clock.afterIo ? clock.afterIo(task) : clock.defer(task);
    this.sealing = new Agenda(scheduler.request);
    this.merging = new Agenda(afterIo(() => this.seal()));
    this.crowds = new Agenda(afterIo(() => this.hurryCrowds()));
    this.news = new Agenda(scheduler.request);
    this.writes = new Agenda(scheduler.request);
    this.acks = new Agenda(scheduler.request);
    this.outgoing = new Agenda(scheduler.request);
    this.hurried = new Agenda(scheduler.request);
    this.asking = new Agenda(() => clock.after(TICK, watchTheSlow, true));
    this.owed = new Agenda(() => clock.after(REMIND_EVERY, remind, true));
  }

  /** Gives the links and buffers all that has been published, and all that waits to be merged. */
  seal(): void {
    for (const part of this.sealing.take()) part.flush();
    for (const part of this.merging.take()) part.flush();
  }

  /** Tells the receipts' owners now, and not at the end of the turn. */
  passOnNews(): void {
    while (!this.news.empty)
      for (const receipt of this.news.take()) receipt.owner.onNews(receipt, receipt.takeNews());
  }

  /** The turn is ending. */
  flush(): void {
    for (const part of this.sealing.take()) part.flush();
    for (const carriers of this.hurried.take()) {
      if (carriers.length >= Merger.MANY) this.crowds.add(carriers);
      else for (const carrier of carriers) carrier.hurry?.();
    }
    for (const outbound of this.writes.take()) outbound.flush();
    this.passOnNews();
    for (const acknowledger of this.acks.take()) acknowledger.acknowledge();
    this.send();
  }

  writeAll(): void {
    this.seal();
    for (const outbound of this.writes.take()) outbound.flush();
    this.send();
  }

  /** The router has closed. */
  stop(): void {
    this.passOnNews();
    this.asking.take();
    this.owed.take();
  }

  private send(): void {
    for (const { link, lane, op } of this.outgoing.take()) {
      link.send(lane, op);
      if (op.op === 'run') op.batch.release();
    }
  }

  private hurryCrowds(): void {
    this.seal();
    for (const carriers of new Set(this.crowds.take())) for (const carrier of carriers) carrier.hurry?.();
  }
}
