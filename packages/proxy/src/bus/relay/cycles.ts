import type { Id } from '@chanmesh/router';
import type { PeerLink } from '../../changes/peer-link.js';
import { RouterFlags, Status } from '../../wire/ops.js';
import type { BusLink } from '../shared/bus-link.js';
import type { Detail } from '../shared/demand.js';
import { absorb, idMark } from '../shared/marks.js';
import type { Outbound } from '../shared/outbound.js';
import type { Tables } from '../shared/role.js';
import type { Edge, Graph, Place } from './graph.js';

const MAX_RECENT = 200_000;
const DETAILS: Record<Place, Detail> = {
  acyclic: 'exact',
  tree: 'exact',
  spare: 'nothing',
  opaque: 'everything',
};

/**
 * How often one message can come to a relay.
 * - `uniform`: by several ways, which all carry the same messages in the same order.
 * - `uneven`: by ways that may differ, because of filters or translators, or because the mesh is changing.
 */
export type Copies = 'none' | 'uniform' | 'uneven';

/** What the graph means for this relay's links: which lie on cycles, and so what they carry and what their peers are told. */
export class Cycles {
  private current: Copies = 'none';
  private renaming = new Set<PeerLink>();
  private aliased = false;
  private disordered = false;
  private marksById = false;
  /** Whether the change under way has anything to do with a cycle. */
  private unsettled = false;
  private hadCycle = false;
  private readonly marks = new Map<string, { readonly number: number; readonly link: Outbound }>();
  private readonly recent = new Map<string, Edge>();
  private readonly everCyclic = new WeakSet<BusLink>();
  /** Whether copies from before such a change may still wait at an absent relay. */
  private lingering = false;

  constructor(
    private readonly self: string,
    private readonly tables: Pick<Tables, 'links' | 'routes' | 'demand'>,
  ) {}

  get copies(): Copies {
    return this.current;
  }

  /** Whether one message can come under several names, or ever could. */
  get aliases(): boolean {
    return this.aliased;
  }

  /** Whether one router's ids can pass each other on their way here, or ever could. */
  get uneven(): boolean {
    return this.disordered;
  }

  /** The links on cycles of which an end may rename. */
  get renamingLinks(): ReadonlySet<PeerLink> {
    return this.renaming;
  }

  /** The links that there have been since the mesh was last at rest. */
  get recentLinks(): Iterable<Edge> {
    return this.recent.values();
  }

  /** The number up to which an origin's messages had come by other links, when this relay began to look for copies. */
  markOf(origin: string, but: Outbound): number {
    const { number = 0, link } = this.marks.get(origin) ?? {};
    return link === but ? 0 : number;
  }

  /** The same for one id, where ids could pass each other. */
  markOfId(origin: string, id: Id, but: Outbound): number {
    return this.marksById ? this.markOf(idMark(origin, id), but) : 0;
  }

  /** `core` has the name of each link to a relay. */
  update(graph: Graph, core: ReadonlyMap<BusLink, string>): void {
    const { links, routes, demand } = this.tables;
    const changing = graph.anyHas(RouterFlags.changing);
    const places = new Map<BusLink, Place>();
    for (const [link, name] of core) {
      const unknown = (): Place => (graph.mayBypass(name, [this.self, link.peerName]) ? 'opaque' : 'acyclic');
      places.set(link, graph.edge(name) ? graph.placeOf(name) : unknown());
    }
    const cyclic = [...core.keys()].filter((link) => places.get(link) !== 'acyclic');
    const outbounds = (some: readonly BusLink[]): Set<Outbound> =>
      new Set(some.map(({ outbound }) => outbound));
    const { hasCycle, allListAbsent } = graph;
    this.lingering = graph.anyAbsent && (this.lingering || this.unsettled);
    this.unsettled =
      changing && (this.unsettled || this.hadCycle || hasCycle || cyclic.length > 0 || !allListAbsent);
    this.hadCycle = hasCycle;
    for (const link of cyclic) this.everCyclic.add(link);
    // Interests move from link to link while cycles change. Those of version 2 do at any change.
    const moving = this.unsettled || this.lingering;
    const flooded = [...core.keys()].filter((link) =>
      allListAbsent ? moving && this.everCyclic.has(link) : changing,
    );
    demand.holdWithdrawals(moving);
    if ((!moving && !changing) || this.recent.size > MAX_RECENT) this.recent.clear();
    for (const edge of graph.links) this.recent.set(edge.name, edge);
    routes.reshape(outbounds(cyclic), [...outbounds(flooded)]);
    for (const [{ outbound }, place] of places) demand.tell(outbound, DETAILS[place]);
    demand.tellNeeds([...outbounds(cyclic.filter(({ link }) => link.terms.version > 2))]);
    this.renaming = new Set(
      cyclic.flatMap((each) => (graph.edge(core.get(each)!)?.renames === false ? [] : each.link)),
    );
    if (!this.aliased && (this.aliased = graph.renamesOnCycles))
      for (const { status } of links) status.say(Status.aliases, true);
    if (!this.disordered && (this.disordered = graph.opaqueOnCycles))
      for (const { status } of links) status.say(Status.uneven, true, 'optional');
    for (const { status, peerName } of this.aliased ? links : [])
      if (graph.members.has(peerName)) status.noteRelay();
    if (this.current === 'none' && (changing || cyclic.length > 0)) this.noteMarks(core.keys());
    if (changing || this.lingering) this.current = 'uneven';
    else if (cyclic.length === 0) this.current = 'none';
    else this.current = graph.opaqueOnCycles || this.aliased ? 'uneven' : 'uniform';
  }

  private noteMarks(links: Iterable<BusLink>): void {
    this.marks.clear();
    for (const { inbound, outbound: link } of links) {
      const marks = inbound.exactMarks;
      absorb(marks, marks);
      this.marksById ||= marks !== inbound.marks;
      for (const [origin, number] of marks.byOrigin)
        if (number > (this.marks.get(origin)?.number ?? 0)) this.marks.set(origin, { number, link });
    }
  }
}
