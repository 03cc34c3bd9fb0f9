import { Agenda } from '../../changes/agenda.js';
import type { Runtime } from '../../changes/runtime.js';
import type { Acknowledger } from './acknowledger.js';
import { TICK } from './link-watch.js';
import { type Outbound, write } from './outbound.js';
import type { Pressure } from './pressure.js';
import type { Receipt } from './receipt.js';

/** With more links than this to write to, it pays to wait for what other sockets bring in the same round of I/O. */
const FEW = 8;
/** How long an acknowledgement that nobody is waiting for may be put off, in milliseconds. */
const LAZY_DELAY = 20;

/** Does, at the end of each turn, what the parts have put on their agendas. All that the bus writes for a batch goes out here. */
export class Writer {
  /** What has messages to make a batch of, and what has batches to merge. */
  readonly sealing: Agenda<{ flush(): void }>;
  readonly merging: Agenda<{ flush(): void }>;
  readonly news: Agenda<Receipt>;
  readonly writes: Agenda<Outbound>;
  readonly acks: Agenda<Acknowledger>;
  readonly lazyAcks: Agenda<Acknowledger>;
  /** The links that have just been written to. Those that are slow to answer are then watched. */
  private readonly busy: Agenda<Outbound>;
  private hurrying = false;
  private awaitingIo = false;

  constructor(
    private readonly runtime: Runtime,
    private readonly pressure: Pick<Pressure, 'watch' | 'watches'>,
  ) {
    const { clock, scheduler } = runtime;
    const watchTheSlow = (): void => {
      for (const outbound of this.busy.take())
        if (outbound.moving || outbound.inFlight.load.parked > 0) pressure.watch(outbound);
    };
    this.sealing = new Agenda(scheduler.request);
    this.merging = new Agenda(scheduler.request);
    this.news = new Agenda(scheduler.request);
    this.writes = new Agenda(scheduler.request);
    this.acks = new Agenda(scheduler.request);
    this.lazyAcks = new Agenda(() => clock.after(LAZY_DELAY, () => acknowledge(this.lazyAcks)));
    this.busy = new Agenda(() => clock.after(TICK, watchTheSlow, true));
  }

  /** Has every link that has batches under way say at once what has arrived. */
  hurry(): void {
    this.hurrying = true;
    this.runtime.scheduler.request();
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
    const links = this.writes.size + (this.hurrying ? this.busy.size : 0);
    if (!afterIo || (links <= FEW && this.merging.size === 0)) this.writeAll();
    else if (!this.awaitingIo) {
      this.awaitingIo = true;
      afterIo(() => {
        this.awaitingIo = false;
        this.writeAll();
      });
    }
    this.passOnNews();
    acknowledge(this.acks);
  }

  writeAll(): void {
    const { writes, busy } = this;
    this.seal();
    if (this.hurrying) for (const each of [...busy, ...writes, ...this.pressure.watches.keys()]) each.hurry();
    this.hurrying = false;
    for (const outbound of writes.take()) {
      write(outbound);
      busy.add(outbound);
    }
  }

  /** The router has closed. */
  stop(): void {
    this.passOnNews();
    this.lazyAcks.take();
    this.busy.take();
  }
}

function acknowledge(agenda: Agenda<Acknowledger>): void {
  for (const acknowledger of agenda.take())
    for (const op of acknowledger.ready()) acknowledger.link.send(0, op);
}
