import { type Observable, Subject } from '../rx.js';

/** A change in the peers that a sender or receiver is bound to. One event may cover several remote peers. */
export interface BindEvent {
  /** `'end'` comes last, when this end has closed. */
  readonly type: 'attach' | 'detach' | 'end';
  /** How many peers are bound after the event. */
  readonly count: number;
}

/** Turns a changing count of peers into events. Made only for a channel whose `bindings` somebody asks for. */
export class BindEvents {
  private readonly subject = new Subject<BindEvent>();
  readonly observable: Observable<BindEvent> = this.subject.asObservable();
  private count: number;
  /** The event being told, and those that its observers have caused. */
  private readonly untold: BindEvent[] = [];

  constructor(count: number) {
    this.count = count;
  }

  update(count: number): void {
    if (count === this.count) return;
    const type = count > this.count ? 'attach' : 'detach';
    this.count = count;
    this.tell({ type, count });
  }

  end(): void {
    this.tell({ type: 'end', count: 0 });
  }

  private tell(event: BindEvent): void {
    if (this.untold.push(event) > 1) return;
    for (const next of this.untold) {
      this.subject.next(next);
      if (next.type === 'end') this.subject.complete();
    }
    this.untold.length = 0;
  }
}
