import type { Id } from '@chanmesh/router';
import { type Extent, overlap } from '../../policy/extent.js';
import { Depth, RouterFlags, Status } from '../../wire/ops.js';
import type { BusLink } from '../shared/bus-link.js';
import { type Leftover, leftoverOf } from '../shared/leftover.js';
import type { CopyFilter } from '../shared/inbound.js';
import { type Ending, type Role, type Tables, writeOff } from '../shared/role.js';
import type { Destination } from '../shared/route.js';
import { Cycles } from './cycles.js';
import type { Damage } from './damage.js';
import { Deduplicator, mayFold } from './deduplicator.js';
import { Topology } from './topology.js';

/** Until its result is called, a new sender on an id that passes the test is told that a link has failed. */
export type MarkLost = (concerns: (id: Id) => boolean) => () => void;

/** A router that has had two links at once. It passes messages on, so it knows the other relays and the cycles among them. */
export class Relay implements Role {
  readonly relays = true;
  readonly topology: Topology;
  private readonly cycles: Cycles;
  private readonly deduplicator: Deduplicator;
  private anyFolds = false;

  /** It takes over the link that the router had as a leaf. */
  constructor(
    private readonly tables: Tables,
    private readonly self: string,
    private readonly markLost: MarkLost,
    first: BusLink,
  ) {
    const { runtime, barriers } = tables;
    this.cycles = new Cycles(self, tables);
    this.topology = new Topology(runtime, self, barriers, this.cycles, first.inbound.used);
    this.deduplicator = new Deduplicator(runtime, barriers, this.cycles, this.topology);
    if (first.inbound.used && !first.status.peerSays(Status.relay)) this.topology.note(RouterFlags.publishes);
    this.onInterests(first);
    this.anyFolds = mayFold(first.status);
    this.topology.promote(first);
    if (!first.status.peerSays(Status.relay))
      runtime.turns.change(() => first.status.core || this.askLeaf(first));
  }

  get copyFilter(): CopyFilter | undefined {
    return this.anyFolds || this.cycles.copies !== 'none' || this.cycles.aliases
      ? this.deduplicator
      : undefined;
  }

  toRelays(): Iterable<BusLink> {
    return this.topology.toRelays();
  }

  leadsTo(link: BusLink, router: string): boolean {
    return link.peerName === router || this.topology.ways.isOnlyWay(link, router);
  }

  /** Whether a router is this one, a neighbour, or a relay in reach. */
  knows(router: string): boolean {
    return (
      router === this.self ||
      this.topology.graph.members.has(router) ||
      [...this.tables.links].some(({ peerName }) => peerName === router)
    );
  }

  /** Whether all that goes to the peer of a link gets there by another way too. */
  reachesBesides(link: BusLink): boolean {
    const { peerName } = link;
    const isTwin = (other: BusLink): boolean =>
      other !== link &&
      other.peerName === peerName &&
      other.outbound.open &&
      other.policy.transparent &&
      other.link.relays;
    return this.topology.ways.without(link).includes(peerName) || [...this.tables.links].some(isTwin);
  }

  add(link: BusLink): void {
    link.status.say(Status.relay, true);
    link.status.say(Status.aliases, this.cycles.aliases);
    link.status.say(Status.uneven, this.cycles.uneven);
    this.askLeaf(link);
  }

  onStatus(link: BusLink): void {
    this.anyFolds ||= mayFold(link.status);
    this.onInterests(link);
    this.topology.onStatus(link);
  }

  onInterests({ status, interests, link }: BusLink): void {
    if (link.terms.version < 3) this.topology.note(RouterFlags.hidesServers);
    if (status.greeted && !status.peerSays(Status.relay) && interests.any)
      this.topology.note(RouterFlags.receives);
  }

  onPresence(link: BusLink): void {
    this.topology.onPresence(link);
  }

  mayWant(link: BusLink, id: Id, calls: boolean): boolean {
    const { outbound, status, interests } = link;
    const { routes } = this.tables;
    const { topology } = this;
    if (!outbound.open || (status.core && !status.peerSays(Status.synced))) return true;
    if (topology.ways.passesOn(link) && this.wantedFarOff(calls).some((extent) => overlap(extent, id)))
      return true;
    if ((calls || routes.cycles.has(outbound)) && interests.mayServe(id)) return true;
    return calls ? topology.graph.anyHas(RouterFlags.hidesServers) : routes.isNeeded(id, outbound);
  }

  remove(link: BusLink, ending: Ending): void {
    const { failed, wasOpen, tellsReceivers } = ending;
    const { port, gaps, barriers, routes, runtime } = this.tables;
    const { status, interests, policy } = link;
    const {
      wanted,
      needed = link.inbound.finished || this.topology.ways.isExact(link) ? wanted : undefined,
    } = interests;
    const leftovers = [...ending.leftovers];
    let damage: Damage | undefined;
    let missed: readonly Extent[] = ['any'];
    const report = (): void => {
      if (damage) writeOff(port, link, { failed, leftovers: leftovers.splice(0) }, missed);
    };
    const assessed = (found: Damage): void => {
      if (found.outward === 'none') missed = [];
      else if (needed && found.outward === 'peer') missed = needed;
      else if (needed && found.outward === 'beyond')
        missed = [...wanted, ...needed, ...this.wantedFarOff(false)];
      damage = found;
      report();
      if (tellsReceivers && found.inward) gaps.cutOff(link, link.inbound.atRisk());
    };
    if (!this.topology.remove(link, !failed && !link.link.silent, assessed))
      assessed({ outward: 'all', inward: true });
    // Interests may go only after the relays have heard that the mesh is changing.
    if (!failed || !wasOpen || !(status.core || interests.any))
      return runtime.turns.after(
        () => interests.clear(),
        () => undefined,
      );
    // What others had published before the loss was known is still to come here, and must be reported too.
    const stopRouting = routes.lead(
      [...wanted, ...(needed ?? [])],
      lostLink(link, (leftover) => (leftovers.push(leftover), report())),
    );
    // A leaf tells its own receivers. Those behind a relay depend on it that even a router's first message is reported.
    const far = status.core && damage !== undefined && damage.outward !== 'none';
    const unmark = far
      ? this.markLost(
          (id) => wanted.some((extent) => overlap(extent, id)) && policy.senderOut(id) !== undefined,
        )
      : undefined;
    barriers.gather(far ? Depth.everyone : Depth.brief, () => {
      unmark?.();
      stopRouting();
      interests.clear();
    });
  }

  finishPublishing(): void {
    this.topology.note(RouterFlags.closing);
  }

  stop(): void {
    this.deduplicator.stop();
  }

  /** A relay of version 2 may withdraw an interest from one link of a cycle before another has it. */
  private wantedFarOff(calls: boolean): Extent[] {
    return this.topology.graph.allListAbsent ? this.tables.demand.ofRelays(calls) : ['any'];
  }

  /** A leaf is asked for everything at first, so that a new subscription costs the other clients nothing. */
  private askLeaf({ outbound, link }: BusLink): void {
    this.tables.demand.tell(outbound, link.terms.relay ? 'everything' : 'exact');
  }
}

/** Takes what other routers publish for a link that has failed, only to `report` it. */
function lostLink({ link, policy }: BusLink, report: (leftover: Leftover) => void): Destination {
  return {
    policy,
    open: true,
    accepts: (batch) => batch.mayCross(link),
    offer(batch, part) {
      report(leftoverOf(batch, part));
      return true;
    },
  };
}
