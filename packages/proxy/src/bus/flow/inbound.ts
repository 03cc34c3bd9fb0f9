import { malformed } from '@chanmesh/link/extension';
import type { From, Id } from '@chanmesh/router';
import { ChanmeshError, messageOf } from '@chanmesh/router/base';
import { Group, nameOf, type RouterPort, typeClash, withSender } from '@chanmesh/router/extension';
import type { Runtime } from '../../changes/runtime.js';
import { type Ingress, pastCredit } from '../../policy/ingress.js';
import { Addresses, continues, type Numbering, tagOf } from '../../wire/addresses.js';
import type { Batch } from '../../wire/batch.js';
import { isRouterName } from '../../wire/greeting.js';
import { Loss, type Op, Status } from '../../wire/ops.js';
import type { Adjacency } from '../adjacency.js';
import type { Topology } from '../graph/topology.js';
import { Acknowledger } from './acknowledger.js';
import { RecentIds } from './recent-ids.js';
import { Marks } from './marks.js';
import type { Receipt } from './receipt.js';
import type { Routes } from './routes.js';
import { nowhere, type Route, Run, type RunSource } from './run.js';
import type { Seen } from './seen.js';

/** A leaf is given a summary of what is wanted once this much of what it sent was not. */
const WASTE_ALLOWED = 32 * 1024;
const MAX_TYPE_LENGTH = 256;

type Sieve = (route: Route, number: number, tag: number | undefined) => Route | undefined;

export interface InboundContext extends Runtime {
  readonly routerName: string;
  readonly port: Pick<RouterPort, 'fault' | 'received'>;
  readonly routes: Routes;
  readonly seen: Seen;
  readonly topology: Pick<Topology, 'unavoidable'>;
  /** What came by links that are over. */
  readonly earlier: Marks;
  readonly shape: {
    readonly relay: boolean;
    /** Whether a message can come by several links, and whether it can come under several names. */
    readonly copies: boolean;
    readonly aliases: boolean;
    /** Whether all ways from a router to this one carry the same messages. */
    readonly uniform: boolean;
  };
  /** Returns whether any link or receiver took it. */
  forward(run: Run): boolean;
  wasteful(from: Adjacency): void;
  /** Messages were lost beyond this router, and their sender can no longer be told. */
  orphaned(count: number): void;
  /** The memory that messages from links which are over take has changed. */
  chargeDeparted(size: number): void;
}

/** The receiving half of the bus on one link. It reads each run's ids, but never its values, to find where it goes. */
export class Inbound implements RunSource {
  readonly acknowledger: Acknowledger;
  private readonly kept = { count: 0, size: 0 };
  private waste = 0;
  /** The ids on which the peer has published since it last said that it was idle. */
  private recent: RecentIds | undefined;
  private marks: Marks | undefined;
  private published = false;
  private ended = false;
  private clash: string | undefined;

  constructor(
    private readonly context: InboundContext,
    readonly adjacency: Adjacency,
    private readonly ingress: Ingress,
  ) {
    this.acknowledger = new Acknowledger(context.scheduler, adjacency.link, (count) =>
      context.orphaned(count),
    );
  }

  /** Its messages that wait here, and the memory that they take. */
  get backlog(): Readonly<Inbound['kept']> {
    return this.kept;
  }

  get hops(): number {
    return this.ingress.limits.hops;
  }

  get limit(): number {
    return this.ingress.limit;
  }

  /** What the peer has published on since it last said that it was idle. */
  get publishing(): Pick<RecentIds, 'names' | 'families'> | undefined {
    return this.recent;
  }

  /** Whether the peer has published since it last said that it was idle. */
  get active(): boolean {
    return this.recent !== undefined;
  }

  get hasPublished(): boolean {
    return this.published;
  }

  onIdle(): void {
    this.recent = undefined;
  }

  charge(count: number, size: number): void {
    this.kept.count += count;
    this.kept.size += size;
    if (this.ended) this.context.chargeDeparted(size);
  }

  /** The link is over, and its messages that still wait are the router's to answer for. */
  end(): void {
    this.ended = true;
    this.context.chargeDeparted(this.kept.size);
    if (this.marks) this.context.earlier.absorb(this.marks);
  }

  unavoidable(path: readonly string[]): readonly string[] {
    const { adjacency, context } = this;
    return adjacency.core && !adjacency.renamesOnCycle && !adjacency.policy.renames
      ? context.topology.unavoidable(path)
      : path;
  }

  decode(batch: Batch, firstHand: boolean): readonly unknown[] {
    return this.ingress.read(batch, firstHand);
  }

  onRun({ urgent, path: before, claims, type, addresses, batch }: Op<'run'>): void {
    const { link, peerName } = this.adjacency;
    if (!before.every(isRouterName) || type.length > MAX_TYPE_LENGTH)
      throw malformed('a run has a bad path or type');
    if (this.acknowledger.overrun(batch.cost, link.format.messageSize)) throw pastCredit(link);
    link.tickets.heard();
    this.published = true;
    const receipt = this.acknowledger.open(batch.count, urgent);
    const path = [...before, peerName];
    const { attribution } = this.adjacency.policy;
    if (addresses.last > 0)
      this.take(path, attribution.admit(path[0]!, claims), type, addresses, batch, receipt);
    else if (!this.context.shape.relay && !this.context.shape.copies && !this.folded)
      this.take(['', ...path], undefined, type, addresses, batch, receipt);
    else {
      // A merged run is parted again by a router that may pass it on, or has to look for copies.
      const { origins = [], numbers } = addresses.numbering;
      for (let from = 0, to = 1; from < batch.count; to++) {
        if (continues(addresses.numbering, to)) continue;
        const part = Addresses.of(addresses.names.slice(from, to), { numbers: numbers.slice(from, to) });
        const { router } = origins[from]!;
        this.take(
          [router, ...path],
          attribution.admit(router, origins[from]),
          type,
          part,
          batch.slice(from, to),
          receipt,
        );
        from = to;
      }
    }
    receipt.release('open');
  }

  /** Where a message under the peer's `name` would go; `undefined` if it may not come in. */
  routeOf(name: string, type: string, firstHand: boolean): Route | undefined {
    const { adjacency, ingress } = this;
    const { routes, port } = this.context;
    const { bridged } = adjacency;
    const shared =
      adjacency.policy.transparent &&
      adjacency.link.terms.relay &&
      type === '' &&
      !(bridged && adjacency.onCycle);
    const key = !shared
      ? `${adjacency.number} ${type.length} ${type}${name}`
      : adjacency.onCycle
        ? `c${name}`
        : bridged
          ? `b${name}`
          : `s${name}`;
    const known = routes.cached(key);
    if (known && name.length <= ingress.limits.idLength) return known;
    let theirs: Id;
    try {
      theirs = ingress.readName(name, type || undefined);
      if (theirs.isPattern) throw malformed('a message is published on a pattern');
    } catch (error) {
      // A relay with wider limits than ours is not to blame for what it passes on.
      if (firstHand) throw error;
      return void this.refuse(messageOf(error));
    }
    const id = adjacency.policy.senderIn(theirs);
    const onward = id && routes.onward(id, adjacency);
    const route = !onward ? nowhere(theirs) : bridged ? { ...onward, bridged } : onward;
    if (type === '') return routes.remember(key, route);
    const receivers = route.receivers.filter((receiver) => {
      const clash = typeClash(route.id, receiver.id);
      if (clash) port.fault(clash);
      if (clash) this.clash = receiver.id.type;
      return !clash;
    });
    return routes.remember(key, { ...route, receivers });
  }

  /** Whether a translator of the user's own can give two names of one message the same name here. */
  private get folded(): boolean {
    const { adjacency } = this;
    const folds = !adjacency.policy.translatesWants || adjacency.peerSays(Status.folds);
    return folds && (this.context.shape.aliases || adjacency.peerSays(Status.aliases));
  }

  private take(
    path: readonly string[],
    from: From | undefined,
    type: string,
    addresses: Addresses,
    batch: Batch,
    receipt: Receipt,
  ): void {
    const { context, adjacency } = this;
    const { renames } = adjacency.policy;
    if (
      path.includes(context.routerName) ||
      (context.shape.copies && addresses.last > 0 && addresses.last <= context.seen.markOf(path[0]!))
    )
      return;
    const { names, numbering: told } = addresses;
    const origins = told.origins?.map((origin) => adjacency.policy.attribution.admit(origin.router, origin));
    const given = origins ? { ...told, origins } : told;
    const routes = this.routesOf(addresses, type, path.length === 1);
    this.ingress.inspect(batch, (index) =>
      goesAnywhere(routes[index]) ? withSender(routes[index].id, from ?? origins![index]!) : undefined,
    );
    if (this.clash !== undefined) receipt.fail(Loss.typeClash, this.clash);
    this.clash = undefined;
    const numbering =
      renames && adjacency.core
        ? { ...given, tags: names.map((name, index) => given.tags?.[index] || tagOf(name)) }
        : given;
    const usable = this.dropUnusable(routes, numbering, path);
    if (!usable) return;
    // With two ways, a later message can come first.
    if (adjacency.peerSays(Status.relay) && !context.shape.copies) this.mark(path[0]!, given);
    if (context.earlier.any) this.dropEarlier(usable, path[0]!, given);
    const run = new Run(
      this,
      path,
      from,
      usable,
      numbering,
      batch,
      receipt,
      renames || origins ? undefined : addresses,
    );
    if (!adjacency.core && !usable.every(goesAnywhere)) adjacency.say(Status.discards, true, 'optional');
    if (!context.forward(run)) this.countWaste(batch.cost);
  }

  private routesOf(
    { names, numbering: { origins } }: Addresses,
    type: string,
    firstHand: boolean,
  ): (Route | undefined)[] {
    const recent = firstHand ? (this.recent ??= new RecentIds()) : undefined;
    const { routerName } = this.context;
    let last: string | undefined;
    let route: Route | undefined;
    return names.map((name, index) => {
      if (origins?.[index]!.router === routerName) return undefined;
      if (name === last) return route;
      route = this.routeOf((last = name), type, firstHand);
      if (route) recent?.add(name, route.id);
      return route;
    });
  }

  private mark(origin: string, numbering: Numbering): void {
    this.marks ??= new Marks();
    if (numbering.origins) this.marks.noteMerged(numbering);
    else this.marks.note(origin, numbering.numbers.at(-1)!);
  }

  private dropEarlier(routes: Route[], origin: string, { origins, numbers }: Numbering): void {
    const { earlier } = this.context;
    for (let index = 0; index < routes.length; index++) {
      if (numbers[index]! <= earlier.of(origins?.[index]!.router ?? origin))
        routes[index] = nowhere(routes[index]!.id);
      else if (!origins) return;
    }
  }

  /** Sends nowhere the messages that are unreadable, copies, or from too far. Returns `undefined` if that is all. */
  private dropUnusable(
    routes: (Route | undefined)[],
    { numbers, tags }: Numbering,
    path: readonly string[],
  ): Route[] | undefined {
    const { hops } = this.ingress.limits;
    const any = routes.find((route) => route !== undefined);
    if (!any) return undefined;
    const sift = this.sieveFor(path[0]!, path.length <= hops, numbers.at(-1)!);
    let skipped: Route | undefined;
    let left = routes.length;
    for (let index = 0; index < routes.length; index++) {
      const route = routes[index];
      const kept = sift && goesAnywhere(route) ? sift(route, numbers[index]!, tags?.[index]) : route;
      routes[index] = kept ?? (skipped ??= nowhere(any.id));
      if (!kept) left--;
    }
    if (path.length <= hops) return left > 0 ? (routes as Route[]) : undefined;
    const wanted = routes.find(goesAnywhere)?.id;
    if (wanted) this.refuse(`${wanted.toString()} is more than limits.hops (${hops}) away`, wanted);
    return undefined;
  }

  /** If copies can come, gives what is left of each message's route once those who have had it are taken out. */
  private sieveFor(origin: string, take: boolean, last: number): Sieve | undefined {
    const { adjacency, folded } = this;
    const { seen, shape } = this.context;
    const { relay } = adjacency.link.terms;
    if (!shape.copies && !folded) return undefined;
    // A copy that may not be passed on must not keep back one that may.
    const ending = `${origin} ending`;
    if (shape.uniform && !folded && relay && take && !seen.hasIds(origin) && !seen.hasIds(ending)) {
      const mark = seen.markOf(origin);
      seen.advance(origin, last);
      return (route, number) => (number > mark ? route : undefined);
    }
    const isNew = shape.copies ? seen.from(origin, take && relay && !shape.uniform) : undefined;
    const isNewName = folded ? seen.from(`${origin} ${adjacency.number}`, take) : undefined;
    const isNewHere =
      shape.copies && (!relay || seen.hasIds(ending)) ? seen.from(ending, take && !relay) : undefined;
    if (shape.copies && shape.uniform && take && relay) seen.advance(origin, last);
    return (route, number, tag) => {
      const key = keyOf(route.id, tag);
      if (isNewName?.(`${number} ${route.id.toString()}`, number) === false || isNew?.(key, number) === false)
        return undefined;
      return isNewHere?.(key, number) === false ? { ...route, receivers: Group.EMPTY } : route;
    };
  }

  private countWaste(cost: number): void {
    const before = this.waste;
    this.waste += cost;
    if (before <= WASTE_ALLOWED && this.waste > WASTE_ALLOWED) this.context.wasteful(this.adjacency);
  }

  private refuse(why: string, id?: Id): void {
    const message = `A message from behind ${this.adjacency.link.title} cannot be received here: ${why}`;
    this.context.port.fault(new ChanmeshError('ERR_LIMIT', message, { id: id?.toString() }));
  }
}

/** Two ids can come under one name by different ways, and each keeps an order of its own. */
function keyOf(id: Id, tag: number | undefined): string {
  return !tag || tag === tagOf(nameOf(id)) ? id.toString() : `\0${tag} ${id.toString()}`;
}

function goesAnywhere(route: Route | undefined): route is Route {
  return (
    route !== undefined &&
    (route.receivers.members.length + route.links.members.length > 0 || route.bridged === true)
  );
}
