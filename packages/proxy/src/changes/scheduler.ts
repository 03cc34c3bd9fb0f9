import type { Clock } from '@chanmesh/router/base';

/** With more links than this to write to, it pays to wait for what other sockets bring in the same round of I/O. */
const FEW = 8;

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
  private state: 'idle' | 'requested' | 'flushing' | 'flushing again' = 'idle';
  private due: Set<Flushable> | undefined;
  /** The links that have been given something since they last wrote. */
  private unwritten: Flushable[] | undefined;
  private awaitingIo = false;

  constructor(private readonly clock: Clock) {}

  /** Flushes `item` at the end of this turn of the event loop. */
  soon(item: Flushable): void {
    this.request();
    (this.due ??= new Set()).add(item);
  }

  /** Asks for a flush at the end of this turn. */
  readonly request = (): void => {
    if (this.state === 'idle') {
      this.state = 'requested';
      this.clock.defer(this.flush);
    } else if (this.state === 'flushing') this.state = 'flushing again';
  };

  /** Has a link write once all else that is due has been done. */
  writeSoon(link: Flushable): void {
    if (this.unwritten) this.unwritten.push(link);
    else this.unwritten = [link];
    if (this.state === 'idle') this.request();
  }

  readonly flush = (): void => {
    do {
      const { due } = this;
      this.state = 'flushing';
      this.due = undefined;
      if (due) for (const item of due) item.flush();
      for (const item of this.always) item.flush();
    } while (this.state !== 'flushing');
    this.state = 'idle';
    const { afterIo } = this.clock;
    if (!afterIo || (this.unwritten?.length ?? 0) <= FEW) return this.write();
    if (this.awaitingIo) return;
    this.awaitingIo = true;
    afterIo(() => {
      this.awaitingIo = false;
      this.write();
    });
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

  private write(): void {
    const { unwritten } = this;
    this.unwritten = undefined;
    if (unwritten) for (const link of unwritten) link.flush();
  }
}
