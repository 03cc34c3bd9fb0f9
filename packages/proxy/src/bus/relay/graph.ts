import { type Op, RouterFlags } from '../../wire/ops.js';

/**
 * A link's place among the links between relays.
 * - `acyclic`: it lies on no cycle.
 * - `tree`, `spare`: it lies on a cycle, and is part of the tree along which interests spread, or is not.
 * - `opaque`: it lies on a cycle, and does not pass every id as it is.
 */
export type Place = 'acyclic' | 'tree' | 'spare' | 'opaque';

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
  /** Whether batches cross it both ways. */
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
  /** By router and by name, the other end of each link that either end lists. */
  private readonly claims = new Map<string, Map<string, string>>();
  /** The links of which an end says that its peer is absent. */
  private readonly silent = new Map<string, readonly [string, string]>();
  private anyOpaque: boolean | undefined;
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
        this.claims.set(router, (this.claims.get(router) ?? new Map<string, string>()).set(name, peer));
        this.claims.set(peer, (this.claims.get(peer) ?? new Map<string, string>()).set(name, router));
        if (state!.absent?.includes(index)) this.silent.set(name, [router, peer]);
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

  /** A relay of version 2 neither says which of its peers are absent, nor passes that on. */
  get allListAbsent(): boolean {
    return [...this.states.values()].every(({ flags }) => flags & RouterFlags.listsAbsent);
  }

  get links(): Iterable<Edge> {
    return this.edges.values();
  }

  get anyAbsent(): boolean {
    return this.silent.size > 0;
  }

  get hasCycle(): boolean {
    return (
      [...this.states.keys()].reduce((ends, router) => ends + this.edgesOf(router).length, 0) >=
      2 * Math.max(1, this.states.size)
    );
  }

  /** Whether one message can reach a router under several names. */
  get renamesOnCycles(): boolean {
    return [...this.edges.values()].some(({ renames, name }) => renames && this.placeOf(name) === 'opaque');
  }

  /** Whether the ways between two routers can carry different messages. */
  get opaqueOnCycles(): boolean {
    return (this.anyOpaque ??= [...this.edges.keys()].some((name) => this.placeOf(name) === 'opaque'));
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

  /** The relays that get all that `router` passes on, without the link of that name or any to an absent relay. */
  joinedTo(router: string, name: string): Set<string> {
    return this.reach(
      router,
      (edge) => edge.carrying && !edge.opaque && !this.silent.has(edge.name) && edge.name !== name,
    );
  }

  /** The ends of links that hold what they are given, and whose peers are present. */
  holders(): string[] {
    return [...this.states.values()].flatMap(({ router, peers, edges, holding = [] }) =>
      holding.flatMap((place) => {
        const name = edgeName(router, peers[place] ?? '', Math.floor((edges[place] ?? 0) / 8));
        return this.edges.has(name) && !this.silent.has(name) ? `${router} ${name}` : [];
      }),
    );
  }

  /** Whether the link may lie on a cycle. Links that only one end lists count too. */
  mayBypass(name: string, [from, to]: readonly [string, string]): boolean {
    const reached = new Set([to]);
    for (const router of reached)
      for (const [other, end] of this.claims.get(router) ?? []) if (other !== name) reached.add(end);
    return reached.has(from);
  }

  /** The relays that can be reached only by links to absent ones. */
  away(): Set<string> {
    const near = this.reach(this.self, ({ name }) => !this.silent.has(name));
    return new Set([...this.states.keys()].filter((router) => !near.has(router)));
  }

  /**
   * Whether `peer` passes all that it gets along a cycle of the graph `cyclic`, to a relay that is not among the `safe`. What the peer has said
   * that it needs then leaves out what that relay does.
   */
  passesOn(peer: string, safe: ReadonlySet<string>, cyclic: Graph): boolean {
    return this.edgesOf(peer).some(
      (edge) => !edge.opaque && !safe.has(otherEnd(edge, peer)) && cyclic.placeOf(edge.name) !== 'acyclic',
    );
  }

  /**
   * Whether a new link could overtake messages that wait for absent relays. It could not if what it carries also gets to
   * `peer` by other links; nor if all the relays that border on each absent part have such links between them, and `peer` is in none.
   * `former` has the links that such messages may have come by.
   */
  mayOvertake(name: string, peer: string, former: Iterable<Edge>): boolean {
    const away = this.away();
    const isNear = (router: string): boolean => this.states.has(router) && !away.has(router);
    if (!this.allListAbsent || away.has(peer)) return true;
    if (this.edge(name)?.renames === false && this.joinedTo(this.self, name).has(peer)) return false;
    const edges = [...former];
    const beside = (router: string): string[] => {
      const own = edges.filter(({ ends }) => ends.includes(router));
      // A relay that has gone gave such a neighbour all that it gave the absent one.
      const heir = own.find((edge) => !edge.opaque && isNear(otherEnd(edge, router)));
      if (heir && !this.states.has(router)) return [otherEnd(heir, router)];
      return [...own.map(({ ends }) => ends), ...this.silent.values()]
        .filter((ends) => ends.includes(router))
        .flat();
    };
    return [...this.silent.values()].some((link) => {
      const part = new Set(link);
      for (const router of part) for (const next of isNear(router) ? [] : beside(router)) part.add(next);
      const borders = [...part].filter(isNear);
      const joined = this.joinedTo(borders[0] ?? '', name);
      return borders.some((border) => !joined.has(border));
    });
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

  /** Every relay with the same graph gives the same answer. */
  placeOf(name: string): Place {
    const edge = this.edges.get(name);
    return (edge && (this.places ??= this.findPlaces()).get(edge)) ?? 'acyclic';
  }

  /** The tree goes round absent relays. Each edge outside it puts the tree's path between its ends on a cycle. */
  private findPlaces(): Map<Edge, Place> {
    const edges = [...this.edges.values()].filter(({ ends }) => this.states.has(ends[0]));
    const { allListAbsent } = this;
    const weightOf = ({ opaque, name }: Edge): number =>
      2 * Number(opaque) + Number(allListAbsent && this.silent.has(name));
    const closing = closersOf(edges.sort((a, b) => weightOf(a) - weightOf(b) || (a.name < b.name ? -1 : 1)));
    const places = new Map<Edge, Place>(edges.map((edge) => [edge, 'acyclic']));
    for (const edge of closing) places.set(edge, edge.opaque ? 'opaque' : 'spare');

    const upward = new Map<string, { readonly edge?: Edge; readonly depth: number }>([
      [this.self, { depth: 0 }],
    ]);
    for (const [router, { depth }] of upward) {
      for (const edge of this.edgesOf(router)) {
        const next = otherEnd(edge, router);
        if (places.get(edge) === 'acyclic' && !upward.has(next)) upward.set(next, { edge, depth: depth + 1 });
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

/** The edges that are left out of a spanning tree by Kruskal's method. */
function closersOf(edges: readonly Edge[]): Edge[] {
  const leaders = new Map<string, string>();
  const leaderOf = (router: string): string => {
    let leader = router;
    while (leaders.has(leader)) leader = leaders.get(leader)!;
    if (leader !== router) leaders.set(router, leader);
    return leader;
  };
  return edges.filter(({ ends }) => {
    const [a, b] = [leaderOf(ends[0]), leaderOf(ends[1])];
    if (a !== b) leaders.set(a, b);
    return a === b;
  });
}

function otherEnd({ ends }: Edge, end: string): string {
  return ends[0] === end ? ends[1] : ends[0];
}
