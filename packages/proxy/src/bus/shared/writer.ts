import { Agenda } from '../../changes/agenda.js';
import type { Runtime } from '../../changes/runtime.js';
import type { Acknowledger } from './acknowledger.js';
import { TICK } from './link-watch.js';
import { type Outbound, write } from './outbound.js';
import type { Pressure } from './pressure.js';
import type { Carrier, Receipt, ReceiptDesk } from './receipt.js';

/** With more links than this to write to, it pays to wait for what other sockets bring in the same round of I/O. */
const FEW = 8;
/** How often links are reminded of what they have not acknowledged, in milliseconds. No peer holds news back so long. */
const REMIND_EVERY = 1000;

/** Does, at the end of each turn, what the parts have put on their agendas. All that the bus writes for a batch goes out here. */
export class Writer implements ReceiptDesk {
  /** What has messages to make a batch of, and what has batches to merge. */
  readonly sealing: Agenda<{ flush(): void }>;
  readonly merging: Agenda<{ flush(): void }>;
  readonly news: Agenda<Receipt>;
  readonly hurried: Agenda<readonly Carrier[]>;
  readonly writes: Agenda<Outbound>;
  readonly acks: Agenda<Acknowledger>;
  /** Links that have asked for an answer at once. Those that are slow to give it are then watched. */
  readonly asking: Agenda<Outbound>;
  readonly owed: Agenda<Outbound>;
  private awaitingIo = false;

  constructor(
    private readonly runtime: Runtime,
    pressure: Pick<Pressure, 'watch'>,
  ) {
    const { clock, scheduler } = runtime;
    const watchTheSlow = (): void => {
      for (const outbound of this.asking.take()) if (outbound.overdue) pressure.watch(outbound);
    };
    const remind = (): void => {
      for (const outbound of this.owed.take()) outbound.remind();
    };
    this.sealing = new Agenda(scheduler.request);
    this.merging = new Agenda(scheduler.request);
    this.news = new Agenda(scheduler.request);
    this.writes = new Agenda(scheduler.request);
    this.acks = new Agenda(scheduler.request);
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
    while (this.news.size > 0)
      for (const receipt of this.news.take()) receipt.owner.onNews(receipt, receipt.takeNews());
  }

  /** The turn is ending. */
  flush(): void {
    const { afterIo } = this.runtime.clock;
    for (const part of this.sealing.take()) part.flush();
    for (const carriers of this.hurried.take()) for (const carrier of carriers) carrier.hurry?.();
    if (!afterIo || (this.writes.size <= FEW && this.merging.size === 0)) this.writeAll();
    else if (!this.awaitingIo) {
      this.awaitingIo = true;
      afterIo(() => {
        this.awaitingIo = false;
        this.writeAll();
      });
    }
    this.passOnNews();
    for (const acknowledger of this.acks.take()) acknowledger.acknowledge();
  }

  writeAll(): void {
    this.seal();
    for (const outbound of this.writes.take()) write(outbound);
  }

  /** The router has closed. */
  stop(): void {
    this.passOnNews();
    this.asking.take();
    this.owed.take();
  }
}
