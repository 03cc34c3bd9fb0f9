import { ExtentIndex } from '../ids/extent-index.js';
import type { Id, Kind } from '../ids/id.js';
import type { IdKind } from '../ids/kind.js';
import type { Observer, SendKind } from '../watch-port.js';

/** Who watches which ids. Senders and topics remember whether anybody does, so the others cost nothing. */
export class Observers {
  private readonly index: ExtentIndex<Observer>;
  private count = 0;

  constructor(kind: IdKind<Kind>) {
    this.index = new ExtentIndex(kind);
  }

  get any(): boolean {
    return this.count > 0;
  }

  /** Until the result is called. */
  add(extent: Id | 'any', observer: Observer): () => void {
    const remove = this.index.add(extent, observer);
    this.count++;
    return () => {
      this.count--;
      remove();
    };
  }

  watches(id: Id): boolean {
    return this.count > 0 && id.kind !== 'sys' && this.index.covers(id);
  }

  /** An observer sees it once, however many of its extents have the id. */
  show(kind: SendKind, id: Id, message: unknown): void {
    if (this.count === 0 || id.kind === 'sys') return;
    for (const observer of this.index.matching(id)) observer.see(kind, id, message);
  }
}
