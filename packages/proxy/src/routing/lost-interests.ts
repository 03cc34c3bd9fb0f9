import type { Id, IdKind, Kind } from '@chanmesh/router';
import { Queue } from '@chanmesh/router/base';
import { createIndex, type IdIndex } from '@chanmesh/router/extension';
import type { Runtime } from '../changes/runtime.js';

interface Loss {
  readonly until: number;
  /** Absent if the link took every offer. */
  readonly wanted: readonly Id[] | undefined;
  readonly crosses: (id: Id) => boolean;
}

/** What was wanted behind links that have just failed. A search that comes here now may have begun while they stood. */
export class LostInterests {
  private readonly losses = new Queue<Loss>();
  private readonly takersOfAll = new Set<Loss>();
  private readonly byId: IdIndex<Kind, Loss>;

  constructor(
    private readonly runtime: Runtime,
    kind: IdKind<Kind>,
  ) {
    this.byId = createIndex(kind);
  }

  /** Remembers them for `ms` milliseconds. */
  add(wanted: Loss['wanted'], crosses: Loss['crosses'], ms: number): void {
    const loss = { until: this.runtime.clock.now() + ms, wanted, crosses };
    this.expire();
    this.losses.push(loss);
    if (!wanted) this.takersOfAll.add(loss);
    for (const id of wanted ?? []) this.byId.add(id, loss);
  }

  /** Marks the current search as incomplete, if one of those links would have had its offer. */
  check(id: Id): void {
    if (this.losses.length === 0) return;
    this.expire();
    if ([...this.takersOfAll, ...this.byId.matching(id)].some(({ crosses }) => crosses(id)))
      this.runtime.turns.cause?.hold().release(true);
  }

  private expire(): void {
    const { losses } = this;
    while (losses.length > 0 && losses.first.until <= this.runtime.clock.now()) {
      const loss = losses.shift();
      this.takersOfAll.delete(loss);
      for (const id of loss.wanted ?? []) this.byId.delete(id, loss);
    }
  }
}
