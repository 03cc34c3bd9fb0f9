import { RouterFlags } from '../../wire/ops.js';
import type { Edge, Graph } from './graph.js';

/** What the failure of a link between relays may have cost, seen from one of its ends. */
export interface Damage {
  /** Who may have missed what this end sent: nobody, receivers on the peer's own side of any cycle, others too, or anybody at all. */
  readonly outward: 'none' | 'peer' | 'beyond' | 'all';
  /** Receivers on this side may have missed messages from beyond it. */
  readonly inward: boolean;
}

/**
 * Compares the graph `before` a link failed with the one `after` the mesh has taken that in. Every message crossed
 * every link of its cycles, so a relay has lost nothing if it is still joined to this one by links that carried
 * all along and pass every id. `cyclic` is the last graph in which the link lay on a cycle. The `parted` relays need nothing.
 */
export function assessDamage(
  self: string,
  peer: string,
  name: string,
  before: Graph,
  after: Graph,
  cyclic = before,
  parted: Iterable<string> = [],
): Damage {
  const lost = before.edge(name);
  if (!lost) return { outward: 'all', inward: after.anyHas(RouterFlags.publishes) };
  // A message that was renamed on a cycle cannot go back through the routers that it has passed.
  const isWayRound = (edge: Edge): boolean =>
    edge.name !== name &&
    !edge.opaque &&
    before.edge(edge.name)?.carrying === true &&
    (edge.ends.includes(self) || !before.renamesOnCycles);
  const safe = lost.renames ? new Set([self]) : after.reach(self, isWayRound);
  if (safe.has(peer)) return { outward: 'none', inward: false };
  const cutOff = before.reach(peer, (_edge, to) => !safe.has(to));
  // A relay that renames gives even those who are safe messages that they get no other way.
  const renamed = [...cutOff].some((router) =>
    before
      .edgesOf(router)
      .some((edge) => edge.renames && safe.has(edge.ends[0]) !== safe.has(edge.ends[1]) && edge !== lost),
  );
  const among = renamed ? undefined : [...cutOff];
  const any = (flag: number): boolean => before.anyHas(flag, among) || after.anyHas(flag, among);
  return {
    outward: !any(RouterFlags.receives)
      ? 'none'
      : before.passesOn(peer, new Set([...safe, ...parted]), cyclic)
        ? 'beyond'
        : 'peer',
    inward: any(RouterFlags.publishes),
  };
}
