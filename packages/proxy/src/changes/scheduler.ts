import type { Clock } from '@chanmesh/router/base';

interface Flushable {
  flush(): void;
}

interface Confirmer {
  /** Sends, with a ticket, a message that arrives only after what was sent before. */
  confirm(): void;
}

/** Work that is put off so that it can be done once for many messages. */
export class Scheduler {
  /** Those that have sent messages or credit since `settled` last asked. */
  private readonly unconfirmed = new Set<Confirmer>();
  private readonly always: (Flushable & Confirmer)[] = [];
  private requested = false;
  private due = new Set<Flushable>();
  /** While it flushes: the wires that were given something. */
  private wires: Flushable[] | undefined;

  constructor(private readonly clock: Clock) {}

  /** Flushes `item` at the end of this turn of the event loop. */
  soon(item: Flushable): void {
    this.request();
    this.due.add(item);
  }

  /** Asks for a flush at the end of this turn. */
  readonly request = (): void => {
    if (!this.requested && !this.wires) this.clock.defer(this.flush);
    this.requested = true;
  };

  /** What is sent during a flush is written at its end, and does not wait for another round of jobs. */
  sentOn(wire: Flushable): void {
    if (this.wires && this.wires.at(-1) !== wire) this.wires.push(wire);
  }

  readonly flush = (): void => {
    const wires: Flushable[] = (this.wires = []);
    while (this.requested) {
      const items = this.due;
      this.requested = false;
      if (items.size > 0) this.due = new Set();
      for (const item of items) item.flush();
      for (const item of this.always) item.flush();
    }
    this.wires = undefined;
    for (const wire of wires) wire.flush();
  };

  confirmLater(item: Confirmer): void {
    this.unconfirmed.add(item);
  }

  /** `item` takes part in every flush, and is always asked to confirm. */
  include(item: Flushable & Confirmer): void {
    this.always.push(item);
  }

  forget(item: Confirmer): void {
    this.unconfirmed.delete(item);
  }

  confirmAll(): void {
    this.flush();
    const items = [...this.always, ...this.unconfirmed];
    for (const item of items) item.confirm();
    this.unconfirmed.clear();
  }
}
