import { RouterFlags, Status } from '../../wire/ops.js';
import type { BusLink } from '../shared/bus-link.js';
import { assessDamage, type Damage } from './damage.js';
import type { Edge, Graph } from './graph.js';
import type { LinkStates } from './link-states.js';

/** What the graph says, and has said, of each of this relay's links to other relays: where it leads, and what can take its place. */
export class Ways {
  /** For each link: the last graph that had it, as its other end may give it up first; and the last that had it on a cycle. */
  private readonly history = new WeakMap<BusLink, { last: Graph; cyclic: Graph | undefined }>();
  /** The relays that were given all there was, by links that closed in good order with a router at one end. */
  private readonly parted = new Set<string>();

  /** `core` has each link's name in the graph. */
  constructor(
    private readonly self: string,
    private readonly states: Pick<LinkStates, 'graph'>,
    private readonly core: ReadonlyMap<BusLink, string>,
  ) {}

  /** The graph has changed. */
  update(): void {
    const { graph } = this;
    for (const [link, name] of this.core) {
      const cyclic = graph.placeOf(name) === 'acyclic' ? this.history.get(link)?.cyclic : graph;
      if (graph.edge(name)) this.history.set(link, { last: graph, cyclic });
    }
  }

  /** The other relays that this one reaches without the link, by links that pass every id. */
  without(link: BusLink): string[] {
    return [...this.graph.joinedTo(this.self, this.core.get(link) ?? '')].slice(1);
  }

  /** Whether a link leads to that relay, and no other of this router's does. */
  isOnlyWay(link: BusLink, router: string): boolean {
    const { graph } = this;
    return (
      graph.members.has(router) &&
      !graph.reach(this.self, ({ name }) => name !== this.core.get(link)).has(router)
    );
  }

  /** Whether the peer may pass on more than it has said that it needs, to relays that have no other way. */
  passesOn(link: BusLink): boolean {
    const { last = this.graph, cyclic } = this.history.get(link) ?? {};
    const safe = this.graph.joinedTo(this.self, this.core.get(link) ?? '');
    if (!link.status.peerSays(Status.needs) && this.graph.placeOf(this.core.get(link) ?? '') === 'acyclic')
      return false;
    return cyclic !== undefined && (!last.allListAbsent || last.passesOn(link.peerName, safe, cyclic));
  }

  /** Whether the peer has always been free to name all that it wants by this link, as it has never lain on a cycle. */
  isExact(link: BusLink): boolean {
    const { last, cyclic } = this.history.get(link) ?? {};
    return last?.allListAbsent === true && !cyclic;
  }

  /** Whether what comes by `by` gets to the peer of `link` another way. One that has moved has a link as good as this. */
  bypasses(link: BusLink, by: BusLink, closing: boolean): boolean {
    const { self, graph, core } = this;
    const name = core.get(link);
    const isWay = (edge: Edge, to: string): boolean =>
      edge.name !== name &&
      !(closing && to === self) &&
      (!edge.opaque ||
        (link.phase === 'moved' && (edge.ends.includes(link.peerName) || edge.ends.includes(self))));
    const reached = graph.reach(link.peerName, isWay);
    return (
      name !== undefined &&
      (link.phase === 'moved' || !link.policy.renames) &&
      (reached.has(self) || reached.has(by.peerName) || (link.phase === 'moved' && by.phase === 'moved'))
    );
  }

  /** The link is ending. If it lies `onCycle`, its damage can be told only once the mesh has taken that in. */
  end(link: BusLink, orderly: boolean): { readonly onCycle: boolean; readonly damage: () => Damage } {
    const { self, parted } = this;
    const { peerName } = link;
    const name = this.core.get(link)!;
    const { last = this.graph, cyclic } = this.history.get(link) ?? {};
    const closing =
      this.graph.anyHas(RouterFlags.closing, [self]) || last.anyHas(RouterFlags.closing, [peerName]);
    if (orderly && closing && last.edge(name)?.opaque === false) parted.add(peerName);
    for (const router of parted) if (!last.members.has(router)) parted.delete(router);
    return {
      onCycle: last.mayBypass(name, [self, peerName]),
      damage: () => assessDamage(self, peerName, name, last, this.graph, cyclic, parted),
    };
  }

  private get graph(): Graph {
    return this.states.graph;
  }
}
