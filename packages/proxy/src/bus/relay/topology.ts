import { Progress } from '../../changes/outstanding.js';
import type { Runtime } from '../../changes/runtime.js';
import { Cause, onlyOnce } from '../../changes/turns.js';
import { Depth, type Op, RouterFlags, Status } from '../../wire/ops.js';
import type { Barriers } from '../shared/barriers.js';
import type { BusLink } from '../shared/bus-link.js';
import type { Cycles } from './cycles.js';
import type { Damage } from './damage.js';
import { Gossip } from './gossip.js';
import { EdgeFlags, edgeName, type Graph, type LinkState } from './graph.js';
import { LinkStates } from './link-states.js';
import { Stragglers } from './stragglers.js';
import { Ways } from './ways.js';

/** What a relay says for itself and its leaves, and whether a message may also come by a way that is no link. */
export interface Description {
  readonly flags: number;
  readonly bridges: number;
  readonly sideways: boolean;
}

/**
 * Keeps the graph of relays, and decides when a link may start to carry messages. Relays flood the states of their links
 * to each other. While one says that it is changing, all look for copies.
 */
export class Topology {
  readonly ways: Ways;
  /** The links to relays, each with its name in the graph. */
  private readonly core = new Map<BusLink, string>();
  /** Those whose peers are absent, or may still have copies on their way from that time. */
  private readonly absent = new Set<BusLink>();
  private readonly states: LinkStates;
  private readonly gossip: Gossip;
  private readonly stragglers: Stragglers;
  private version = 0;
  private lasting: number = RouterFlags.listsAbsent;
  private description: Description = { flags: 0, bridges: 0, sideways: false };
  /** Its promotion, and the joining of links that carried messages before they were between relays. */
  private readonly joins = new Progress();
  private revived = 0;
  private changes = 0;
  private repairs = 0;
  /** Its first neighbour, until that has answered. It may have become a relay too, and the link be on a cycle. */
  private unanswered: BusLink | undefined;

  /** `usedBefore`: whether messages have come by a link whose peer's state it may not have yet. */
  constructor(
    private readonly runtime: Runtime,
    private readonly self: string,
    private readonly barriers: Barriers,
    private readonly cycles: Cycles,
    usedBefore: boolean,
  ) {
    this.states = new LinkStates(self, runtime.clock);
    this.ways = new Ways(self, this.states, this.core);
    this.stragglers = new Stragglers(runtime.turns, this.states, barriers, usedBefore);
    this.gossip = new Gossip(runtime, this.states, this.core);
  }

  get graph(): Graph {
    return this.states.graph;
  }

  /** How often a relay has said that an absent peer is back. */
  get revivals(): number {
    return this.revived;
  }

  get changing(): boolean {
    return this.graph.anyHas(RouterFlags.changing);
  }

  /** Whether this router or one of its leaves has published. */
  get published(): boolean {
    return (this.lasting & RouterFlags.publishes) !== 0;
  }

  /** What the other relays in reach have said of themselves. */
  others(): LinkState[] {
    return [...this.graph.members.values()].filter(({ router }) => router !== this.self);
  }

  /** The links that lead to other relays, or may. */
  toRelays(): Iterable<BusLink> {
    const { unanswered, core } = this;
    return unanswered && this.graph.members.has(unanswered.peerName)
      ? new Set([...core.keys(), unanswered])
      : core.keys();
  }

  /** Tells the one neighbour that it had as a leaf. Three leaves that link in a ring at once must not all take the next for a leaf. */
  promote(first: BusLink): void {
    const { turns } = this.runtime;
    const tell = (): void => {
      first.status.say(Status.relay, true, 'optional');
      this.unanswered = first;
      if (first.link.absent) this.absent.add(first);
      const answered = (): void => {
        this.unanswered = undefined;
        if (!this.core.has(first)) this.absent.delete(first);
        if (this.core.size > 0) this.announce();
      };
      turns.run(() => first.status.greet(), new Cause(() => turns.run(answered)));
      this.onStatus(first);
    };
    turns.change(() => turns.track(this.joins, tell));
  }

  onStatus(link: BusLink): void {
    const { turns } = this.runtime;
    const { status, outbound } = link;
    if (status.core && !this.core.has(link)) this.join(link);
    if (status.core || outbound.state !== 'pending') return;
    const start = (): void => (status.core ? undefined : this.carry(link));
    const sideways = this.description.sideways && status.peerSays(Status.bridged);
    // A new leaf's interests reach the other relays only once this one has joined them.
    if (sideways) this.barriers.gather(Depth.brief, start);
    else if (this.joins.idle) start();
    else turns.waitFor(this.joins, start, start);
  }

  onLinks(op: Op<'links'>, from: BusLink): void {
    const { router, version, flags, bridges, peers, edges, absent, holding } = op;
    if (this.core.has(from) && router !== this.self)
      this.learn({ router, version, flags, bridges, peers, edges, absent, holding }, from);
  }

  /** The current cause waits until the relays that are present have heard of an absence. */
  onPresence(end: BusLink): void {
    const { absent, core } = this;
    const { link } = end;
    const back = (): void => {
      if (!link.absent && absent.delete(end)) this.announcePresence(end);
    };
    if (!(core.has(end) || end === this.unanswered) || (link.absent && absent.has(end))) return;
    if (link.absent) {
      absent.add(end);
      this.announcePresence(end);
    } else if (absent.has(end))
      link.tickets.outstanding.afterPrompt(() =>
        this.runtime.turns.run(() => this.stragglers.afterCopies(back)),
      );
  }

  /** Returns whether the link was between relays. If so, `assessed` is called once it is known what its end may have cost. */
  remove(link: BusLink, orderly: boolean, assessed: (damage: Damage) => void): boolean {
    if (this.unanswered === link) this.unanswered = undefined;
    this.absent.delete(link);
    if (!this.core.has(link)) return false;
    const { onCycle, damage } = this.ways.end(link, orderly);
    const repaired = (): void => {
      this.repairs--;
      this.endChange();
    };
    this.core.delete(link);
    this.gossip.forget(link);
    if (!onCycle) assessed(damage());
    this.repairs++;
    // Copies that went by the lost link's side of a cycle must not meet routers that have stopped looking for them.
    this.change(
      () => this.announce(),
      () => {
        if (onCycle) assessed(damage());
        this.stragglers.afterCopies(repaired);
      },
    );
    return true;
  }

  /** Sets a flag that stays: this relay or one of its leaves has received, or has published. */
  note(flag: number): void {
    if (this.lasting & flag) return;
    this.lasting |= flag;
    if (this.published) this.stragglers.expect();
    if (this.core.size > 0) this.runtime.turns.change(() => this.announce(), true);
  }

  describe(description: Description): void {
    const { flags, bridges } = this.description;
    this.description = description;
    if (this.core.size > 0 && (flags !== description.flags || bridges !== description.bridges))
      this.announce();
  }

  /** On a cycle, interests now take another way. */
  private announcePresence(link: BusLink): void {
    if (this.graph.placeOf(this.core.get(link) ?? '') === 'acyclic') return this.announce();
    const resume = this.runtime.turns.pause();
    this.change(
      () => this.announce(),
      () => {
        resume();
        this.stragglers.afterCopies(() => this.endChange());
      },
    );
  }

  /** Both ends of the link are now relays. */
  private join(link: BusLink): void {
    const { turns } = this.runtime;
    const { status, outbound, peerName } = link;
    const name = edgeName(this.self, peerName, this.keyOf(link));
    const job = outbound.state === 'carrying' ? this.joins.begin() : undefined;
    this.core.set(link, name);
    if (link.link.absent) this.absent.add(link);
    this.barriers.include(link);
    outbound.review();
    const sync = (): void => {
      for (const state of this.others()) link.link.tell(0, { op: 'links', ...state });
      this.announce();
      status.say(Status.synced, true);
    };
    const synced = (): void => {
      const { graph, description } = this;
      const harmless =
        !graph.mayBypass(name, [this.self, peerName]) &&
        !graph.anyHas(RouterFlags.repairing) &&
        !description.sideways;
      if (job) this.joins.finish(job);
      if (outbound.state === 'pending' && !harmless) return this.fence(link, name);
      this.carry(link);
      this.endChange();
    };
    this.change(sync, () => {
      if (status.peerSays(Status.synced) || link.link.state === 'closed') return synced();
      if (job) this.joins.excuse(job);
      link.when(
        () => status.peerSays(Status.synced) || link.link.state === 'closed',
        () => turns.change(synced),
      );
    });
  }

  /** `start` runs before any step that is queued later, and `then` once every relay that is present has heard. */
  private change(start: () => void, then: () => void): void {
    const { turns } = this.runtime;
    const whole = turns.beginChange();
    const goOn = onlyOnce(() => turns.run(then, whole));
    this.changes++;
    turns.run(start, new Cause(goOn, goOn));
  }

  /**
   * Starts a link that closes a cycle. It holds what it is given until a barrier has waited for the messages from before,
   * which it must not overtake. If those wait for an absent relay, it says so, and nobody waits for it. Barriers do not
   * see what other links hold, so those that began to hold before it start first.
   */
  private fence(link: BusLink, name: string): void {
    const { turns } = this.runtime;
    const isClear = (): boolean =>
      !this.core.has(link) || !this.graph.mayOvertake(name, link.peerName, this.cycles.recentLinks);
    const holdOn = (): void => {
      link.status.say(Status.holding, true);
      link.review();
    };
    const carry = (): void => {
      this.carry(link);
      this.stragglers.afterCopies(() => {
        link.status.say(Status.holding, false);
        this.endChange();
      });
    };
    const start = (): void => this.stragglers.afterBarrier(isClear, carry, holdOn);
    let ahead: string[] = [];
    const isNext = (): boolean => {
      const waits = this.core.has(link) && this.graph.holders().some((holder) => ahead.includes(holder));
      if (waits && this.graph.anyAbsent) holdOn();
      return !waits;
    };
    const hold = (): void => {
      // What is kept for the link may have gone by the others of its cycle.
      if (this.graph.placeOf(name) !== 'acyclic') link.outbound.forceGates();
      ahead = this.graph.holders();
      link.outbound.enter('held');
      if (this.core.has(link)) this.announce();
      link.review();
      this.stragglers.when(isNext, start);
    };
    // Some copies cannot be told, so they go first: those of what came sideways, or to a relay of version 2 before the change.
    const clear = onlyOnce(() => {
      if (this.graph.allListAbsent && !this.description.sideways) return hold();
      const isSpare = (): boolean => this.graph.joinedTo(this.self, name).has(link.peerName);
      this.stragglers.afterBarrier(isClear, hold, () => isSpare() && holdOn());
    });
    // The link that this router had as a leaf must be known as part of the cycle first.
    turns.waitFor(this.joins, clear, clear);
  }

  private endChange(): void {
    this.changes--;
    if (this.changes === 0 || this.repairs === 0) this.announce();
  }

  private carry(link: BusLink): void {
    const wasHeld = link.outbound.state === 'held';
    link.outbound.enter('carrying');
    // While the change lasts, others must know whether this link is a way round.
    if (wasHeld && this.core.has(link)) this.announce();
    link.review();
  }

  private announce(): void {
    const { description, unanswered } = this;
    const links = [...new Set([...this.core.keys(), ...(unanswered ? [unanswered] : [])])];
    const transient =
      (this.changes > 0 ? RouterFlags.changing : 0) | (this.repairs > 0 ? RouterFlags.repairing : 0);
    const edges = links.map((each) => {
      const { policy, link, outbound } = each;
      const opaque = policy.transparent && link.terms.relay ? 0 : EdgeFlags.opaque;
      const carrying = outbound.state === 'carrying' ? EdgeFlags.carrying : 0;
      return this.keyOf(each) * 8 + opaque + carrying + (policy.renames ? EdgeFlags.renames : 0);
    });
    this.learn({
      router: this.self,
      version: ++this.version,
      flags: this.lasting | transient | description.flags,
      bridges: description.bridges,
      peers: links.map(({ peerName }) => peerName),
      edges,
      holding: links.flatMap(({ outbound }, place) => (outbound.state === 'held' ? place : [])),
      absent: links.flatMap((link, place) => (this.absent.has(link) ? place : [])),
    });
  }

  private learn(state: LinkState, from?: BusLink): void {
    const before = this.graph.members.get(state.router);
    if (!this.states.learn(state)) return;
    if ((state.absent?.length ?? 0) < (before?.absent?.length ?? 0)) this.revived++;
    this.gossip.spread(state, before, from);
    this.ways.update();
    this.cycles.update(this.graph, this.core);
    this.stragglers.retry();
  }

  /** Both ends use the number that the one with the lower name gave it. */
  private keyOf({ peerName, status }: BusLink): number {
    return (this.self < peerName ? status.number : status.peerNumber) % 2 ** 48;
  }
}
