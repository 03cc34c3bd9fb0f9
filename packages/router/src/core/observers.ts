import type { Id, Kind } from '../ids/id.js';
import { createIndex, type IdIndex, type IdKind } from '../ids/kind.js';
import type { Observer, SendKind } from '../watch-port.js';

interface Watch {
  readonly observer: Observer;
}

/** Who watches which ids. Senders and topics remember whether anybody does, so the others cost nothing. */
export class Observers {
  private readonly index: IdIndex<Kind, Watch>;
  private readonly ofAll = new Set<Watch>();
  private count = 0;

  constructor(kind: IdKind<Kind>) {
    this.index = createIndex(kind);
  }

  get any(): boolean {
    return this.count > 0;
  }

  /** Until the result is called. */
  add(extent: Id | 'any', observer: Observer): () => void {
    const watch = { observer };
    const file = (change: 'add' | 'delete'): void => {
      this.count += change === 'add' ? 1 : -1;
      if (extent === 'any') this.ofAll[change](watch);
      else this.index[change](extent, watch);
    };
    file('add');
    return () => file('delete');
  }

  watches(id: Id): boolean {
    return this.count > 0 && this.of(id).length > 0;
  }

  /** An observer sees it once, however many of its extents have the id. */
  show(kind: SendKind, id: Id, message: unknown): void {
    if (this.count === 0) return;
    for (const observer of new Set(this.of(id).map((watch) => watch.observer)))
      observer.see(kind, id, message);
  }

  private of(id: Id): Watch[] {
    return id.kind === 'sys' ? [] : [...this.ofAll, ...this.index.matching(id)];
  }
}
