import { type ChanmeshError, type Clock, Queue } from '@chanmesh/router/base';
import { BY_REFERENCE, type Format } from './batch.js';
import type { Op } from './ops.js';
import type { Wire, WireEvents } from './wire.js';

/** One end of a wire within a process. Nothing is encoded, and credit alone bounds what it holds. */
export class MemoryWire implements Wire {
  readonly congested = false;
  readonly bytesSent = 0;
  readonly bytesReceived = 0;
  readonly heldBytes = 0;
  readonly other: MemoryWire;
  private readonly clock: Clock;
  private readonly arrived = new Queue<Op>();
  private events: WireEvents | undefined;
  private ending: { error: ChanmeshError | undefined } | undefined;
  private scheduled = false;

  constructor(
    clock: Clock,
    readonly format: Format = BY_REFERENCE,
    other?: MemoryWire,
  ) {
    this.clock = clock;
    this.other = other ?? new MemoryWire(clock, format, this);
  }

  start(events: WireEvents): void {
    this.events = events;
    this.schedule();
  }

  send(_lane: number, op: Op): void {
    if (this.ending) return;
    // For good, since the other router takes it for one that is not borrowed.
    if ('batch' in op) op.batch.retain();
    this.other.arrived.push(op);
    this.other.schedule();
  }

  flush(): void {}

  end(): void {
    this.close(undefined);
  }

  fail(error: ChanmeshError): void {
    this.close(error);
  }

  private close(error: ChanmeshError | undefined): void {
    for (const end of [this, this.other]) {
      end.ending ??= { error };
      end.schedule();
    }
  }

  private schedule(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    this.clock.defer(() => {
      const { events } = this;
      while (events && this.arrived.length > 0) events.op(this.arrived.shift());
      this.scheduled = false;
      if (!events || !this.ending) return;
      this.events = undefined;
      events.closed(this.ending.error);
    });
  }
}
