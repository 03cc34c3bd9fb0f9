import type { Hop, RouteEnd } from '../routing/hop.js';
import { hubOf, type Op, Reason } from '../wire/ops.js';
import type { Binding } from './binding.js';

const MAX_WAITING = 64;

/**
 * While a leaf moves, the bridges of two hubs join its broadcast streams. They take turns, so that each message is
 * passed on once and in order: the second waits until the first takes no more, and starts where that one stops.
 */
export class Succession {
  /** Oldest first: the bridges' bindings, and whether each takes new messages. */
  private readonly bridges = new Map<Binding, boolean>();
  private readonly waiting = new Map<number, { readonly join: Op<'join'>; readonly hop: Hop }>();
  private passed = 0;

  /** `admit` handles a join that has waited. */
  constructor(private readonly admit: (join: Op<'join'>, hop: Hop) => void) {}

  /** Returns whether the join must wait. */
  defers(join: Op<'join'>, hop: Hop): boolean {
    const { waiting } = this;
    if (![...this.bridges].some(([{ hub }, open]) => open && hub !== hubOf(join))) return false;
    const earlier = waiting.get(join.token);
    if (earlier ? earlier.join.attempt >= join.attempt : waiting.size >= MAX_WAITING) {
      hop.close(Reason.refused);
    } else {
      earlier?.hop.close(Reason.moved);
      waiting.set(join.token, { join, hop });
      hop.leadTo(this.endFor(join.token));
    }
    return true;
  }

  /** The first message that no earlier bridge has been given. */
  get start(): number {
    return this.passed;
  }

  add(binding: Binding): void {
    this.bridges.set(binding, true);
  }

  /** Whether the hub before has yet to pass on its last. */
  holdsBack({ hub }: Binding): boolean {
    return this.bridges.keys().next().value?.hub !== hub;
  }

  /** The binding takes no messages from number `end` on. */
  retire(binding: Binding, end: number): void {
    if (!this.bridges.get(binding)) return;
    const waiting = [...this.waiting.values()];
    this.bridges.set(binding, false);
    this.passed = end;
    this.waiting.clear();
    for (const { join, hop } of waiting) this.admit(join, hop);
  }

  delete(binding: Binding): void {
    this.bridges.delete(binding);
  }

  private endFor(token: number): RouteEnd {
    return {
      undelivered: false,
      giveUpOnSilence: () => undefined,
      receive: ({ op }, hop) => {
        if (op === 'drain' || op === 'cut') hop.close(Reason.refused);
        if (op === 'drain' || op === 'cut' || op === 'close') this.waiting.delete(token);
      },
    };
  }
}
