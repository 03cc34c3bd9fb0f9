import { Outstanding } from '../../changes/outstanding.js';
import type { Runtime } from '../../changes/runtime.js';
import { Cause } from '../../changes/turns.js';
import { Depth, type Op, RouterFlags, Status } from '../../wire/ops.js';
import type { Adjacency } from '../adjacency.js';
import { Bypasses } from './bypasses.js';
import { assessDamage, type Damage } from './damage.js';
import type { Flusher } from './flusher.js';
import { EdgeFlags, edgeName, type Graph, type LinkState } from './graph.js';
import { Gossip } from './gossip.js';
import { LinkStates } from './link-states.js';

export interface TopologyEvents {
  /** A link's place or carriage has changed, or the router has become a relay. */
  linkChanged(adjacency: Adjacency): void;
  /** The graph has changed, or something that a relay in it says. */
  graphChanged(): void;
  /** Whether a message that is under way could also come over a bridge. */
  bridgesOverlap(): boolean;
  /** A link that passed for ready has lost its bypass, and does not carry yet. */
  bypassLost(adjacency: Adjacency): void;
}

/**
 * Which links lie on cycles, and when a new one may carry messages. Relays flood the states of their links to each
 * other. While one says that it is changing, all send everything to each other and drop what comes twice.
 */
export class Topology {
  private isRelay = false;
  private readonly links = new Set<Adjacency>();
  private readonly coreLinks = new Set<Adjacency>();
  /** For each of those, the last graph that had it. Its other end may give it up first. */
  private readonly lastSeenIn = new WeakMap<Adjacency, Graph>();
  private readonly states: LinkStates;
  private readonly gossip: Gossip;
  private readonly bypasses: Bypasses;
  private version = 0;
  private lasting = 0;
  private facts = { streamsOnly: false, bridges: 0 };
  /** Its promotion, and the joining of links that carried messages before they were between relays. */
  private readonly joins = new Outstanding();
  private changes = 0;
  private repairs = 0;
  /** While its first neighbour has yet to hear that it is a relay: the links that wait for that. */
  private promoting: Adjacency[] | undefined;
  /** That neighbour's link, until it has answered. It may have become a relay too, and the link be on a cycle. */
  private unanswered: Adjacency | undefined;
  /** For each link that has joined the graph, what to do when its peer has sent its states. */
  private readonly awaitingSync = new Map<Adjacency, () => void>();

  constructor(
    private readonly runtime: Runtime,
    private readonly self: string,
    private readonly flusher: Pick<Flusher, 'flush' | 'include'>,
    private readonly events: TopologyEvents,
  ) {
    this.states = new LinkStates(self, runtime.clock);
    this.gossip = new Gossip(runtime, this.states, this.coreLinks);
    this.bypasses = new Bypasses({
      hasBypass: (link) => this.states.graph.hasBypass(this.nameOf(link), link.peerName),
      gained: (link) => events.linkChanged(link),
      lost: (link) => events.bypassLost(link),
    });
  }

  /** Whether it has ever had two links at once, other than to move from one to the other. */
  get relay(): boolean {
    return this.isRelay;
  }

  get core(): ReadonlySet<Adjacency> {
    return this.coreLinks;
  }

  get changing(): boolean {
    return this.states.graph.anyHas(RouterFlags.changing);
  }

  get renamesOnCycles(): boolean {
    return this.states.graph.renamesOnCycles;
  }

  get opaqueOnCycles(): boolean {
    return this.states.graph.opaqueOnCycles;
  }

  /** Whether this router or one of its leaves has published. */
  get published(): boolean {
    return (this.lasting & RouterFlags.publishes) !== 0;
  }

  /** Whether a router is this one, a neighbour, or a relay in reach. */
  knows(router: string): boolean {
    const { self, states, links } = this;
    return (
      router === self ||
      states.graph.members.has(router) ||
      [...links].some(({ peerName }) => peerName === router)
    );
  }

  /** Whether any router in reach may have published. */
  get used(): boolean {
    return (this.lasting & RouterFlags.publishes) !== 0 || this.states.graph.anyHas(RouterFlags.publishes);
  }

  /** What the other relays in reach have said of themselves. */
  others(): LinkState[] {
    return [...this.states.graph.members.values()].filter(({ router }) => router !== this.self);
  }

  unavoidable(path: readonly string[]): readonly string[] {
    return this.states.graph.unavoidable(path);
  }

  /** The links that lead to other relays, or may. */
  toRelays(): Iterable<Adjacency> {
    const { unanswered, coreLinks } = this;
    const suspect =
      unanswered && this.links.has(unanswered) && this.states.graph.members.has(unanswered.peerName);
    return suspect ? new Set([...coreLinks, unanswered]) : coreLinks;
  }

  /** Whether runs cross between the link's ends both ways: by it, or by others while it waits for an absent relay. */
  connects(adjacency: Adjacency): boolean {
    const carries = adjacency.carriage === 'carrying' && adjacency.peerSays(Status.carrying);
    return carries || this.bypasses.covers(adjacency);
  }

  add(adjacency: Adjacency): void {
    if (!this.isRelay && this.links.size > 0 && !adjacency.link.handingOver) this.promote();
    this.links.add(adjacency);
    adjacency.say(Status.relay, this.isRelay);
    if (!this.isRelay) adjacency.become('carrying');
  }

  /** A new leaf's interests reach the other relays only once this one has joined them. Its `dial` does not wait for that. */
  welcome(): void {
    const cause = this.joins.idle ? undefined : this.runtime.turns.cause?.hold();
    if (!cause) return;
    cause.excuse();
    this.joins.afterCurrent(() => {
      cause.recall();
      cause.release();
    });
  }

  onStatus(adjacency: Adjacency): void {
    if (adjacency.core && !this.coreLinks.has(adjacency)) this.join(adjacency);
    if (adjacency.peerSays(Status.synced)) this.awaitingSync.get(adjacency)?.();
    if (adjacency.core || adjacency.carriage !== 'pending') return;
    const start = (): void => this.setCarriage(adjacency, 'carrying');
    if (this.promoting) this.promoting.push(adjacency);
    else if (!adjacency.peerSays(Status.bridged) || !this.events.bridgesOverlap()) start();
    else this.runtime.turns.run(() => this.flusher.flush(Depth.brief, start));
  }

  onLinks({ router, version, flags, bridges, peers, edges }: Op<'links'>, from: Adjacency): void {
    if (!this.coreLinks.has(from) || router === this.self) return;
    this.learn({ router, version, flags, bridges, peers, edges }, from);
  }

  /** Returns whether the link was between relays. If so, `assessed` is called once it is known what its end may have cost. */
  remove(adjacency: Adjacency, assessed: (damage: Damage) => void): boolean {
    this.links.delete(adjacency);
    this.awaitingSync.delete(adjacency);
    this.gossip.forget(adjacency);
    this.bypasses.delete(adjacency);
    if (!this.coreLinks.delete(adjacency)) return false;
    const before = this.lastSeenIn.get(adjacency) ?? this.states.graph;
    const assess = (): void =>
      assessed(
        assessDamage(this.self, adjacency.peerName, this.nameOf(adjacency), before, this.states.graph),
      );
    const spread = (): void => {
      if (adjacency.onCycle) assess();
      // Copies that went by the lost link's side of a cycle must not meet routers that have stopped looking for them.
      this.flushIfUsed(() => {
        this.repairs--;
        this.endChange();
      });
    };
    if (!adjacency.onCycle) assess();
    this.changes++;
    this.repairs++;
    this.beginChange(() => this.announce(), spread);
    return true;
  }

  /** Sets a flag that stays: this relay or one of its leaves has received, or has published. */
  note(flag: number): void {
    if (this.lasting & flag) return;
    this.lasting |= flag;
    if (this.coreLinks.size > 0) this.runtime.turns.change(() => this.announce(), true);
  }

  /** What this relay knows, for itself and its leaves, of bridges, and of whether `publish` must use streams. */
  describe(streamsOnly: boolean, bridges: number): void {
    if (streamsOnly === this.facts.streamsOnly && bridges === this.facts.bridges) return;
    this.facts = { streamsOnly, bridges };
    if (this.coreLinks.size > 0) this.announce();
  }

  /** Three leaves that link in a ring at once must not all take the next for a leaf. */
  private promote(): void {
    const [first] = this.links;
    this.isRelay = true;
    this.promoting = [];
    const tell = (): void => {
      first!.say(Status.relay, true, 'optional');
      this.unanswered = first;
      const answered = new Cause(() => {
        this.unanswered = undefined;
        if (this.coreLinks.size > 0) turns.run(() => this.announce());
      });
      turns.run(() => first!.greet(), answered);
      this.onStatus(first!);
      this.events.linkChanged(first!);
    };
    const { turns } = this.runtime;
    const goOn = (): void => {
      const { promoting: waiting = [] } = this;
      this.promoting = undefined;
      for (const adjacency of waiting) if (this.links.has(adjacency)) this.onStatus(adjacency);
    };
    const job = this.joins.begin();
    turns.change(() => turns.after(tell, () => (goOn(), this.joins.finish(job)), goOn));
  }

  /** Both ends of the link are now relays. */
  private join(adjacency: Adjacency): void {
    const { turns, clock } = this.runtime;
    this.coreLinks.add(adjacency);
    this.flusher.include(adjacency);
    const job = adjacency.carriage === 'carrying' ? this.joins.begin() : undefined;
    this.changes++;
    const sync = (): void => {
      for (const state of this.others()) adjacency.link.tell(0, { op: 'links', ...state });
      this.announce();
      adjacency.say(Status.synced, true);
    };
    // A link that closes no cycle need not wait for a relay that is slow to answer.
    const hurry = (): void => {
      if (!adjacency.peerSays(Status.synced)) return void this.awaitingSync.set(adjacency, hurry);
      this.awaitingSync.delete(adjacency);
      if (adjacency.carriage !== 'pending' || !this.isHarmless(adjacency)) return;
      this.setCarriage(adjacency, 'carrying');
      this.announce();
    };
    const { stall } = adjacency.link.terms.timeouts;
    const cancel = clock.after(stall, () => turns.change(hurry), true);
    let cancelBypass: (() => void) | undefined;
    const waitsForAbsent = (): void => {
      const bypass = (): void => (this.coreLinks.has(adjacency) ? this.bypasses.add(adjacency) : undefined);
      cancelBypass ??= clock.after(stall, () => turns.run(bypass), true);
    };
    const end = (): void => {
      cancelBypass?.();
      cancelBypass = () => undefined; // and none is started later
      this.bypasses.delete(adjacency);
      this.endChange();
    };
    const spread = (): void => {
      cancel();
      if (job) this.joins.finish(job);
      this.awaitingSync.delete(adjacency);
      if (adjacency.carriage === 'pending' && !this.isHarmless(adjacency)) return this.fence(adjacency, end);
      this.setCarriage(adjacency, 'carrying');
      end();
    };
    this.beginChange(sync, spread, waitsForAbsent);
  }

  /**
   * `start` runs before any step that is queued later, and `then` once all that follows from it has happened.
   * `almost` is told if either comes to wait only for absent peers.
   */
  private beginChange(start: () => void, then: () => void, almost?: () => void): void {
    const { turns } = this.runtime;
    const whole = new Cause(turns.beginChange(), almost);
    turns.run(start, new Cause(() => turns.run(then, whole), almost));
  }

  private isHarmless(adjacency: Adjacency): boolean {
    const { graph } = this.states;
    const closesCycle = graph.mayBypass(this.nameOf(adjacency), adjacency.peerName);
    return !closesCycle && !graph.anyHas(RouterFlags.repairing) && !this.events.bridgesOverlap();
  }

  /**
   * Starts a link that closes a cycle. The first flush clears the mesh of messages from before its relays looked for
   * copies. The second waits for those that the link has passed over, which it must not overtake.
   */
  private fence(adjacency: Adjacency, done: () => void): void {
    // The link that this router had as a leaf must be known as part of the cycle first.
    if (!this.joins.idle) {
      const resume = this.runtime.turns.pause();
      return this.joins.afterCurrent(() => resume(() => this.fence(adjacency, done)));
    }
    const step = (carriage: 'held' | 'carrying', then: () => void): void =>
      this.flushIfUsed(() => {
        this.setCarriage(adjacency, carriage);
        then();
      });
    step('held', () => step('carrying', () => this.flushIfUsed(done)));
  }

  private flushIfUsed(then: () => void): void {
    if (this.used) this.flusher.flush(Depth.relays, then);
    else then();
  }

  private endChange(): void {
    this.changes--;
    if (this.changes === 0 || this.repairs === 0) this.announce();
  }

  private setCarriage(adjacency: Adjacency, carriage: 'held' | 'carrying'): void {
    if (adjacency.carriage === carriage) return;
    adjacency.become(carriage);
    this.events.linkChanged(adjacency);
  }

  private announce(): void {
    const links = [...new Set([...this.coreLinks, ...(this.unanswered ? [this.unanswered] : [])])];
    const flags =
      this.lasting |
      (this.changes > 0 ? RouterFlags.changing : 0) |
      (this.repairs > 0 ? RouterFlags.repairing : 0) |
      (this.facts.streamsOnly ? RouterFlags.streamsOnly : 0);
    const edges = links.map((adjacency) => {
      const { policy, link, carriage } = adjacency;
      const opaque = policy.transparent && link.terms.relay ? 0 : EdgeFlags.opaque;
      const carrying = carriage === 'carrying' ? EdgeFlags.carrying : 0;
      return this.keyOf(adjacency) * 8 + opaque + carrying + (policy.renames ? EdgeFlags.renames : 0);
    });
    const peers = links.map(({ peerName }) => peerName);
    this.learn({
      router: this.self,
      version: ++this.version,
      flags,
      bridges: this.facts.bridges,
      peers,
      edges,
    });
  }

  private learn(state: LinkState, from?: Adjacency): void {
    const { coreLinks } = this;
    const before = this.states.graph.members.get(state.router);
    if (!this.states.learn(state)) return;
    this.gossip.spread(state, before, from);
    const { graph } = this.states;
    const moved = [...coreLinks].filter((adjacency) => {
      const { place } = adjacency;
      const name = this.nameOf(adjacency);
      if (graph.edge(name)) this.lastSeenIn.set(adjacency, graph);
      adjacency.moveTo(graph.placeOf(name), graph.edge(name)?.renames !== false);
      return adjacency.place !== place;
    });
    this.events.graphChanged();
    for (const adjacency of moved) this.events.linkChanged(adjacency);
    this.bypasses.review();
  }

  /** Both ends use the number that the one with the lower name gave it. */
  private keyOf({ peerName, number, peerNumber }: Adjacency): number {
    return (this.self < peerName ? number : (peerNumber ?? 0)) % 2 ** 48;
  }

  private nameOf(adjacency: Adjacency): string {
    return edgeName(this.self, adjacency.peerName, this.keyOf(adjacency));
  }
}
