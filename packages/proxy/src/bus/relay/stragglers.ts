import type { Turns } from '../../changes/turns.js';
import { RouterFlags } from '../../wire/ops.js';
import type { Barriers, Outcome } from '../shared/barriers.js';
import type { LinkStates } from './link-states.js';

/** Waits for the messages that are still under way as the mesh changes, and for graphs in which those no longer matter. */
export class Stragglers {
  private blocked: { readonly holds: () => boolean; readonly then: () => void }[] = [];

  /** `possible` says whether any message has passed this relay that the graph may not show. */
  constructor(
    private readonly turns: Turns,
    private readonly states: Pick<LinkStates, 'graph'>,
    private readonly barriers: Pick<Barriers, 'raise'>,
    private possible: boolean,
  ) {}

  /** This router or one of its leaves has published. */
  expect(): void {
    this.possible = true;
  }

  /** Calls `then` now, or as a change of its own with the first graph for which something `holds`. */
  when(holds: () => boolean, then: () => void): void {
    if (holds()) then();
    else this.blocked.push({ holds, then });
  }

  /** Calls `then` once the copies that are under way have arrived, or wait for relays that the graph shows as absent. */
  afterCopies(then: () => void): void {
    this.afterBarrier(() => this.states.graph.allListAbsent, then);
  }

  /** Calls `then` after a barrier that has passed over no relay, or none that matters as long as the way `isClear`. */
  afterBarrier(isClear: () => boolean, then: () => void, blocked?: () => void): void {
    if (!this.possible && !this.states.graph.anyHas(RouterFlags.publishes)) return then();
    let answered = false;
    const passed = ({ final }: Outcome): void => {
      if (final || isClear()) return then();
      blocked?.();
      this.when(
        () => answered || isClear(),
        () => (answered ? then() : this.afterBarrier(isClear, then, blocked)),
      );
    };
    this.barriers.raise(passed, {
      atLast: () => {
        answered = true;
        this.retry();
      },
    });
  }

  /** The graph has changed. */
  retry(): void {
    const due = this.blocked.filter(({ holds }) => holds());
    this.blocked = this.blocked.filter((each) => !due.includes(each));
    for (const { then } of due) this.turns.change(then);
  }
}
