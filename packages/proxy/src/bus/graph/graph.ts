import { type Op, RouterFlags } from '../../wire/ops.js';
import type { Place } from '../adjacency.js';

/** What one relay has said of itself and of its links to other relays. */
export type LinkState = Omit<Op<'links'>, 'op' | 'ticket'>;

/** An item of `edges` is the link's key times 8, plus these. */
export const EdgeFlags = { opaque: 1, renames: 2, carrying: 4 } as const;

export interface Edge {
  /** The same at every router. */
  readonly name: string;
  readonly ends: readonly [string, string];
  /** Whether it fails to pass every id as it is, at either end. */
  readonly opaque: boolean;
  readonly renames: boolean;
  /** Whether runs cross it both ways. */
  readonly carrying: boolean;
}

export function edgeName(a: string, b: string, key: number): string {
  return a < b ? `${a} ${b} ${key}` : `${b} ${a} ${key}`;
}

/** The relays that one relay can reach, and the links between them, at one moment. A link counts if both ends list it. */
export class Graph {
  private readonly edges = new Map<string, Edge>();
  private readonly around = new Map<string, Edge[]>();
  private readonly states = new Map<string, LinkState>();
  private readonly claims: { readonly name: string; readonly ends: readonly [string, string] }[] = [];
  private places: Map<Edge, Place> | undefined;

  constructor(
    private readonly self: string,
    stateOf: (router: string) => LinkState | undefined,
  ) {
    const halves = new Map<string, { readonly from: string; readonly flags: number }>();
    const listed = new Map([[self, stateOf(self)]]);
    const all = new Map<string, Edge[]>();
    for (const [router, state] of listed) {
      all.set(router, []);
      for (const [index, peer] of state?.peers.entries() ?? []) {
        const item = state!.edges[index]!;
        const name = edgeName(router, peer, Math.floor(item / 8));
        const flags = item % 8;
        const other = halves.get(name);
        if (!listed.has(peer)) listed.set(peer, stateOf(peer));
        if (!other) halves.set(name, { from: router, flags });
        if (!other) this.claims.push({ name, ends: [router, peer] });
        if (other?.from !== peer || peer === router || this.edges.has(name)) continue;
        const either = flags | other.flags;
        const edge: Edge = {
          name,
          ends: [peer, router],
          opaque: (either & EdgeFlags.opaque) !== 0,
          renames: (either & EdgeFlags.renames) !== 0,
          carrying: (flags & other.flags & EdgeFlags.carrying) !== 0,
        };
        this.edges.set(name, edge);
        for (const end of edge.ends) all.get(end)!.push(edge);
      }
    }
    this.around = all;
    for (const router of this.reach(self, () => true)) {
      const state = listed.get(router);
      if (state) this.states.set(router, state);
    }
  }

  /** Of the relays in reach, this one included. */
  get members(): ReadonlyMap<string, LinkState> {
    return this.states;
  }

  /** Whether one message can reach a router under several names. */
  get renamesOnCycles(): boolean {
    return [...this.edges.values()].some(({ renames, name }) => renames && this.placeOf(name) === 'opaque');
  }

  /** Whether the ways between two routers can carry different messages. */
  get opaqueOnCycles(): boolean {
    return [...this.edges.values()].some(({ opaque, name }) => opaque && this.placeOf(name) === 'opaque');
  }

  /** Whether a state of this router could change the graph. */
  mentions(router: string): boolean {
    return this.around.has(router);
  }

  /** A text that changes with all that a relay at the rim needs to know: the links further in, and what any relay has. */
  outline(): string {
    const { states } = this;
    const inner = [...this.edges.values()].filter(({ ends }) =>
      ends.every((end) => this.edgesOf(end).length > 1),
    );
    let [flags, bridges] = [0, 0];
    for (const state of states.values()) [flags, bridges] = [flags | state.flags, bridges + state.bridges];
    flags &= ~(RouterFlags.changing | RouterFlags.repairing);
    return [flags, bridges, ...inner.map(({ name }) => name)].join();
  }

  edge(name: string): Edge | undefined {
    return this.edges.get(name);
  }

  edgesOf(router: string): readonly Edge[] {
    return this.around.get(router) ?? [];
  }

  /** Whether any of `routers` has one of these flags. */
  anyHas(flags: number, routers: Iterable<string> = this.states.keys()): boolean {
    for (const router of routers) if ((this.states.get(router)?.flags ?? 0) & flags) return true;
    return false;
  }

  /** The routers that `start` reaches by steps that `allows`, itself included. */
  reach(start: string, allows: (edge: Edge, to: string) => boolean): Set<string> {
    const reached = new Set([start]);
    for (const from of reached) {
      for (const edge of this.edgesOf(from)) {
        const to = otherEnd(edge, from);
        if (allows(edge, to)) reached.add(to);
      }
    }
    return reached;
  }

  /** Whether this relay may reach `peer` other than by the link `name`. Links that only one end lists count too. */
  mayBypass(name: string, peer: string): boolean {
    const reached = new Set([this.self]);
    for (const router of reached) {
      for (const { ends, name: other } of this.claims)
        if (other !== name && ends.includes(router)) reached.add(ends[0]).add(ends[1]);
    }
    return reached.has(peer);
  }

  /** Whether every message that the link `name` would take to `peer` gets there by others. */
  hasBypass(name: string, peer: string): boolean {
    const isSound = (edge: Edge): boolean => edge.name !== name && edge.carrying && !edge.opaque;
    return this.edges.get(name)?.renames !== true && this.reach(this.self, isSound).has(peer);
  }

  /**
   * Leaves out of a message's `path` the relays that it could have gone round, by links that pass every id, since it last
   * had another name. It came here from the last of them by a link that does not rename.
   */
  unavoidable(path: readonly string[]): readonly string[] {
    const keepsName = (from: string, to: string): boolean => {
      const between = this.edgesOf(from).filter((edge) => otherEnd(edge, from) === to);
      return between.length > 0 && !between.some(({ renames }) => renames);
    };
    let start = path.length - 1;
    while (start > 0 && keepsName(path[start - 1]!, path[start]!)) start--;
    const before = path.slice(0, start);
    const isAvoidable = (router: string): boolean =>
      this.reach(
        path[start]!,
        ({ carrying, opaque }, to) => carrying && !opaque && to !== router && !before.includes(to),
      ).has(this.self);
    return path.filter((router, place) => place <= start || !isAvoidable(router));
  }

  /** Every relay with the same graph gives the same answer. A link that is not in it yet is a spare. */
  placeOf(name: string): Place {
    const edge = this.edges.get(name);
    return (edge && (this.places ??= this.findPlaces()).get(edge)) ?? 'spare';
  }

  /** Kruskal's method gives the tree, and each edge outside it puts the tree's path between its ends on a cycle. */
  private findPlaces(): Map<Edge, Place> {
    const edges = [...this.edges.values()].filter(({ ends }) => this.states.has(ends[0]));
    edges.sort((a, b) => Number(a.opaque) - Number(b.opaque) || (a.name < b.name ? -1 : 1));
    const leaders = new Map<string, string>();
    const leaderOf = (router: string): string => {
      let leader = router;
      while (leaders.has(leader)) leader = leaders.get(leader)!;
      if (leader !== router) leaders.set(router, leader);
      return leader;
    };
    const places = new Map<Edge, Place>();
    const closing = edges.filter((edge) => {
      const [a, b] = [leaderOf(edge.ends[0]), leaderOf(edge.ends[1])];
      if (a !== b) leaders.set(a, b);
      places.set(edge, a !== b ? 'stem' : edge.opaque ? 'opaque' : 'spare');
      return a === b;
    });

    const upward = new Map<string, { readonly edge?: Edge; readonly depth: number }>([
      [this.self, { depth: 0 }],
    ]);
    for (const [router, { depth }] of upward) {
      for (const edge of this.edgesOf(router)) {
        const next = otherEnd(edge, router);
        if (places.get(edge) === 'stem' && !upward.has(next)) upward.set(next, { edge, depth: depth + 1 });
      }
    }
    for (const { ends } of closing) {
      for (let [a, b] = ends; a !== b;) {
        if (upward.get(a)!.depth < upward.get(b)!.depth) [a, b] = [b, a];
        const edge = upward.get(a)!.edge!;
        places.set(edge, edge.opaque ? 'opaque' : 'tree');
        a = otherEnd(edge, a);
      }
    }
    return places;
  }
}

function otherEnd({ ends }: Edge, end: string): string {
  return ends[0] === end ? ends[1] : ends[0];
}
