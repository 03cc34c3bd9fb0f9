import type { Proxy } from '@chanmesh/proxy';
import { createNode } from '../actors/node.js';
import { admitTenants, credentialsOf } from '../actors/tenants.js';
import { current } from '../build.js';
import { drawLine } from '../engine/lines.js';
import { type Line, Network } from '../engine/network.js';
import { ProcessClock } from '../engine/scheduler.js';
import { type Edge, longestRoundTrip, mountOf, reachOf, scopeOf, type Tenant } from '../model/tenancy.js';
import type { Node, Stage } from '../stage.js';

/** A router of an estate. Hubs and sites listen; so does a `service`, but for one client alone. */
export interface Member {
  readonly node: Node;
  readonly role: 'hub' | 'site' | 'service' | 'client';
  readonly tenant: Tenant | undefined;
}

/** A link that its first end has dialled. */
export interface Wire extends Edge<Member> {
  readonly line: Line;
  proxy: Proxy | undefined;
  /** What becomes of it in this run. It is decided before it happens. */
  fate: 'steady' | 'resumes' | 'lost';
}

/** Hubs and their tenants, linked with default options. */
export class Estate {
  readonly network: Network;
  readonly members: Member[] = [];
  readonly wires: Wire[] = [];

  /** `slow` is the chance that a line is slow. */
  constructor(
    private readonly stage: Stage,
    private readonly slow: number,
  ) {
    this.network = new Network(stage.scheduler, stage.random.fork());
  }

  get hubs(): Member[] {
    return this.members.filter(({ role }) => role === 'hub');
  }

  /** Whether a mount or filter lies on a cycle, so that one router's ids can go by different ways. */
  get splitsIds(): boolean {
    const confined = this.wires.filter(({ scope }) => scope !== '').map(({ ends }) => ends[0]);
    return new Set(confined).size < confined.length;
  }

  add(role: Member['role'], tenant?: Tenant): Member {
    const { stage } = this;
    const clock = new ProcessClock(stage.scheduler, stage.random.fork());
    const node = createNode(stage, stage.nodes.length, current, clock, true);
    const member = { node, role, tenant };
    stage.trace(
      `${node.name} is a ${role}${tenant ? ` of tenant ${tenant.name}, apart by ${tenant.apart}` : ''}`,
    );
    if (role !== 'client')
      this.network.listen(node, node.name, role === 'hub' ? { authenticate: admitTenants(current) } : {});
    this.members.push(member);
    return member;
  }

  /** The wire is in the model at once, and its proxy when the dial has resolved. */
  async link(from: Member, to: Member): Promise<Wire> {
    const line = drawLine(this.stage.random, this.slow);
    const tenant = to.role === 'hub' ? from.tenant : undefined;
    const { roundTrip } = line;
    const wire: Wire = {
      ends: [from, to],
      scope: scopeOf(tenant),
      roundTrip,
      line,
      proxy: undefined,
      fate: 'steady',
    };
    this.wires.push(wire);
    this.stage.trace(
      `${from.node.name} dials ${to.node.name}, with a round trip of ${Math.round(roundTrip)} ms`,
    );
    wire.proxy = await this.network.dial(from.node, [to.node.name], line, credentialsOf(tenant));
    return wire;
  }

  wiresOf(member: Member): Wire[] {
    return this.wires.filter(({ ends }) => ends.includes(member));
  }

  /** Whether it is a client with one link. */
  isLeaf(member: Member): boolean {
    return member.role === 'client' && this.wiresOf(member).length === 1;
  }

  /** The members that an id reaches from `origin`, without the wires that have these fates. */
  reach(origin: Member, id: string, without: readonly Wire['fate'][] = []): Set<Member> {
    return reachOf(
      origin,
      id,
      this.wires.filter(({ fate }) => !without.includes(fate)),
    );
  }

  /** Whether `id` has a way between the two, but none without a wire that has one of these fates. */
  parts(a: Member, b: Member, id: string, fates: readonly Wire['fate'][]): boolean {
    return this.reach(a, id).has(b) && !this.reach(a, id, fates).has(b);
  }

  /**
   * Whether the id is cut off, by these fates, from either end of a confined link on a cycle. Those cannot know whether
   * the other way lets the same ids by, so they ask for all that the link could carry.
   */
  crossesConfinedCycle(from: Member, id: string, fates: readonly Wire['fate'][]): boolean {
    const isTwin = (wire: Wire, other: Wire): boolean =>
      other !== wire && other.ends[0] === wire.ends[0] && other.ends[1].role === 'hub';
    return this.wires.some(
      (wire) =>
        wire.scope !== '' &&
        id.startsWith(`${wire.scope}/`) &&
        this.wires.some((other) => isTwin(wire, other)) &&
        (fates.includes(wire.fate)
          ? this.reach(from, id).has(wire.ends[0])
          : this.parts(from, wire.ends[0], id, fates)),
    );
  }

  /**
   * Whether a lost wire lay on a cycle whose other links cannot vouch for it: one of them has a mount, so that a message
   * may not be able to go round; or another peer on it was absent too, and took along what was wanted between the two.
   */
  get losesCycle(): boolean {
    const isOnCycle = (wire: Wire): boolean =>
      reachOf(
        wire.ends[0],
        '',
        this.wires.flatMap((other) => (other === wire ? [] : { ...other, scope: '' })),
      ).has(wire.ends[1]);
    const cyclic = this.wires.filter(isOnCycle);
    const down = cyclic.filter(({ fate }) => fate !== 'steady');
    const hasOneCause = down[0]?.ends.some((end) => down.every(({ ends }) => ends.includes(end)));
    const isMounted = ({ ends, scope }: Wire): boolean => scope !== '' && mountOf(ends[0].tenant) !== '';
    return down.some(({ fate }) => fate === 'lost') && (!hasOneCause || cyclic.some(isMounted));
  }

  roundTripFrom(member: Member): number {
    return longestRoundTrip(member, this.wires);
  }

  /** Settles each member that runs. */
  async settle(): Promise<void> {
    const settling = this.members.filter(isRunning).map(({ node }) => node.router.settled());
    await this.stage.within(120_000, 'the routers to settle', Promise.all(settling));
  }
}

/** The fates of the wires that are down at some time, and of those that are given up. */
export const ABSENT: readonly Wire['fate'][] = ['resumes', 'lost'];
export const LOST: readonly Wire['fate'][] = ['lost'];

export function isRunning({ node }: Member): boolean {
  return node.leftAt === Infinity && !node.clock.paused;
}

/** A member's own name for an id of the hubs. */
export function localName({ tenant }: Member, id: string): string {
  return id.slice(mountOf(tenant).length);
}

/** The hubs' name for an id of a member. */
export function hubName({ tenant }: Member, id: string): string {
  return mountOf(tenant) + id;
}
