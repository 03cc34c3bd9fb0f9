import { malformed } from '@chanmesh/link/extension';
import type { Id } from '@chanmesh/router';
import { ChanmeshError, messageOf } from '@chanmesh/router/base';
import { type RouterPort, typeClash, withSender } from '@chanmesh/router/extension';
import type { PeerLink } from '../../changes/peer-link.js';
import { type Ingress, pastCredit } from '../../policy/ingress.js';
import { type Counted, Tally } from '../../policy/tally.js';
import { Addresses, continues, tagOf } from '../../wire/addresses.js';
import { isRouterName } from '../../wire/greeting.js';
import { Loss, type Op, Status } from '../../wire/ops.js';
import type { Acknowledger } from './acknowledger.js';
import { absorb, idMark, mark, type Marks, noMarks, raise } from './marks.js';
import type { Outbound } from './outbound.js';
import { Account, type Contents, type Source } from './publish-batch.js';
import type { Receipt } from './receipt.js';
import { blocked, goesAnywhere, isBlocked, isNowhere, nowhere, type Route } from './route.js';
import type { Routes } from './routes.js';
import { goesOn, isWanted, type Waste } from './waste.js';

const MAX_TYPE_LENGTH = 256;
/** How many of the ids that a peer publishes on are known exactly. */
const MAX_RECENT_IDS = 16;

/** A batch as it has come. */
export interface Arrival extends Contents {
  readonly routes: Route[];
  detour?: Contents['detour'];
}

/** For a router to which one message can come twice. */
export interface CopyFilter {
  /** Whether a later message can come before an earlier one. */
  readonly unordered: boolean;
  /** The number up to which all of an origin's messages have come. */
  markOf(origin: string, from: Outbound): number;
  /** Sends nowhere the messages that have come before. */
  sift(arrival: Arrival, from: Outbound): void;
}

/** What the links of one router share for receiving. */
export interface Receiving {
  readonly routerName: string;
  readonly port: Pick<RouterPort, 'fault' | 'bus' | 'tally'>;
  readonly routes: Routes;
  /** Of the links that are over. */
  readonly earlier: Marks;
}

/** The receiving half of the bus on one link. It reads each batch's ids, but never its values, to find where it goes. */
export class Inbound implements Source {
  readonly account = new Account();
  readonly link: PeerLink;
  readonly marks = noMarks();
  /** The path of what the peer itself has published. */
  private readonly ownPath: readonly string[];
  private marksById: Marks | undefined;
  /** The ids that the peer itself has published on since it last said that it was idle, and its name for the latest. */
  private recent: Tally | undefined;
  private latestName: string | undefined;
  private everReceived = false;
  private saidLast = false;
  private clash: string | undefined;

  constructor(
    private readonly shared: Receiving,
    private readonly outbound: Outbound,
    readonly ingress: Ingress,
    readonly acknowledger: Acknowledger,
    private readonly waste: Waste,
  ) {
    this.link = outbound.link;
    this.ownPath = [this.link.terms.peer.router];
  }

  /** Whether the peer has published since it last said that it was idle. */
  get active(): boolean {
    return this.recent !== undefined;
  }

  /** Whether the peer is a relay that is closing the link, and has sent all that it will. */
  get finished(): boolean {
    return this.saidLast;
  }

  /** Marks that stand for all messages before them. */
  get exactMarks(): Marks {
    return this.marksById ?? this.marks;
  }

  /** Whether any batch has come. */
  get used(): boolean {
    return this.everReceived;
  }

  /** What may be on its way from the peer. A leaf is taken to go on as it has lately; behind a relay, anyone may speak. */
  atRisk(): Counted[] {
    const { status, policy } = this.outbound;
    if (!status.peerSays(Status.relay)) return this.recent?.entries() ?? [];
    return (this.finished ? [] : policy.mayCross('blockInward', 'any')).map((extent) => ({
      extent,
      count: 0,
    }));
  }

  onIdle(): void {
    this.recent = this.latestName = undefined;
    this.saidLast = this.outbound.status.peerSays(Status.relay) && this.link.terms.version > 2;
  }

  /** The link is over, and no later one is to bring what this has. */
  end(): void {
    absorb(this.shared.earlier, this.marks);
  }

  /** The receipt for a run that has come, which its acknowledger must then `take`. */
  open(op: Op<'run'>): Receipt {
    if (!op.path.every(isRouterName) || op.type.length > MAX_TYPE_LENGTH)
      throw malformed('a run has a bad path or type');
    const receipt = this.acknowledger.open(op);
    if (!receipt) throw pastCredit(this.link);
    this.everReceived = true;
    return receipt;
  }

  /** A merged batch is parted by origin for a router that `relays` or has a `filter`. */
  read(op: Op<'run'>, receipt: Receipt, relays: boolean, filter: CopyFilter | undefined): Arrival[] {
    const { addresses, batch } = op;
    const path = op.path.length === 0 ? this.ownPath : [...op.path, this.ownPath[0]!];
    if (addresses.last > 0 || (!relays && !filter)) {
      const arrival = this.admit(op, addresses.last > 0 ? path : ['', ...path], receipt, filter);
      return arrival ? [arrival] : [];
    }
    const arrivals: Arrival[] = [];
    const { origins = [], numbers } = addresses.numbering;
    for (let from = 0, to = 1; from < batch.count; to++) {
      if (continues(addresses.numbering, to)) continue;
      const part = Addresses.of(addresses.names.slice(from, to), { numbers: numbers.slice(from, to) });
      const own = { ...op, claims: origins[from], addresses: part, batch: batch.slice(from, to) };
      const arrival = this.admit(own, [origins[from]!.router, ...path], receipt, filter, from);
      if (arrival) arrivals.push(arrival);
      from = to;
    }
    return arrivals;
  }

  /** Where a message under the peer's `name` would go; `undefined` if it cannot be read. */
  routeOf(name: string, type: string, firstHand: boolean): Route | undefined {
    const { outbound, ingress } = this;
    const { routes, port } = this.shared;
    const { relay } = this.link.terms;
    const onCycle = routes.cycles.size > 0 && routes.cycles.has(outbound);
    const shared = outbound.policy.transparent && relay && type === '';
    const key = shared
      ? (onCycle ? 'c' : 's') + name
      : `${outbound.status.number} ${type.length} ${type}${name}`;
    if (name.length <= ingress.limits.idLength) {
      const known = routes.incoming.get(key);
      if (known) return known;
      const alike = shared && routes.onwardAsLast(name, onCycle);
      if (alike) return routes.incoming.skipped ? alike : routes.remember(key, alike);
    }
    let theirs: Id;
    try {
      theirs = ingress.readName(name, type || undefined);
      if (theirs.isPattern) throw malformed('a message is published on a pattern');
    } catch (error) {
      // A relay with wider limits than ours is not to blame for what it passes on.
      if (firstHand) throw error;
      return void this.refuse(messageOf(error));
    }
    const id = outbound.policy.senderIn(theirs);
    if (!id) return routes.remember(key, blocked(theirs));
    const route = routes.onward(id, onCycle, relay);
    if (type === '') return routes.remember(key, route);
    const receivers = route.receivers.filter((receiver) => {
      const clash = typeClash(id, receiver.id);
      if (clash) port.fault(clash);
      if (clash) this.clash = receiver.id.type;
      return !clash;
    });
    return routes.remember(key, { ...route, receivers });
  }

  /** The peer itself has published under this name. */
  noteRecent(name: string, route: Route): void {
    if (name === this.latestName) return;
    this.latestName = name;
    this.recent ??= new Tally(MAX_RECENT_IDS);
    if (!isBlocked(route)) this.recent.add(route.id, 0);
  }

  private admit(
    { claims, type, addresses, batch }: Op<'run'>,
    path: readonly string[],
    receipt: Receipt,
    filter: CopyFilter | undefined,
    offset?: number,
  ): Arrival | undefined {
    const { outbound, ingress, shared } = this;
    const { renames, attribution } = outbound.policy;
    const origin = path[0]!;
    if (path.includes(shared.routerName) || (filter && addresses.last <= filter.markOf(origin, outbound)))
      return undefined;
    const { names, numbering: told } = addresses;
    const from = told.origins ? undefined : attribution.admit(origin, claims);
    const origins = told.origins?.map((each) => attribution.admit(each.router, each));
    const found = this.routesOf(addresses, type, path.length === 1);
    const readable = !found.includes(undefined);
    const any = found.find((route) => route !== undefined);
    if (!any) return undefined;
    const routes = readable ? (found as Route[]) : found.map((route) => route ?? nowhere(any.id));
    ingress.inspect(batch, (index) =>
      goesAnywhere(routes[index]!) ? withSender(routes[index]!.id, from ?? origins![index]!) : undefined,
    );
    if (this.clash !== undefined) receipt.fail({ reason: Loss.typeClash, only: undefined, type: this.clash });
    this.clash = undefined;
    const tagged = renames && outbound.status.core;
    const tags = tagged ? names.map((name, index) => told.tags?.[index] || tagOf(name)) : told.tags;
    const numbering = tagged || origins ? { numbers: told.numbers, tags, origins } : told;
    const kept = renames || origins ? undefined : addresses;
    const arrival = {
      source: this,
      path,
      from,
      routes,
      numbering,
      messages: batch,
      receipt,
      offset,
      addresses: kept,
    };
    if (path.length > ingress.limits.hops) return this.refuseDistant(arrival, filter);
    if (readable && !origins && !routes.every((route) => isWanted(route, outbound)))
      this.waste.count(arrival, names);
    if (shared.earlier.byOrigin.size > 0) this.dropEarlier(arrival);
    filter?.sift(arrival, outbound);
    const relayed = path.length > 1 || outbound.status.peerSays(Status.relay);
    if (relayed && !filter?.unordered) this.mark(arrival);
    this.tally(routes);
    return arrival;
  }

  /** None for a message that cannot be read, or is this router's own. */
  private routesOf(
    { names, numbering: { origins } }: Addresses,
    type: string,
    firstHand: boolean,
  ): (Route | undefined)[] {
    const { routerName } = this.shared;
    let last: string | undefined;
    let route: Route | undefined;
    return names.map((name, index) => {
      if (origins?.[index]!.router === routerName) return undefined;
      if (name === last) return route;
      route = this.routeOf((last = name), type, firstHand);
      if (firstHand) this.noteRecent(name, route!);
      return route;
    });
  }

  /** Copies that have come before, and this router's own messages, are `nowhere` and do not count. */
  private tally(routes: readonly Route[]): void {
    const { outbound, shared } = this;
    for (let from = 0, to = 1; from < routes.length; from = to++) {
      const route = routes[from]!;
      while (to < routes.length && routes[to] === route) to++;
      if (goesOn(route, outbound)) shared.port.tally('relayed', to - from);
      else if (route.receivers.members.length === 0 && !route.stopped && !isNowhere(route))
        shared.port.tally('unwanted', to - from);
      if (route.stopped) shared.port.tally('blocked', to - from);
    }
  }

  private mark({ path: [origin], routes, numbering }: Arrival): void {
    if (this.outbound.status.peerSays(Status.uneven)) {
      if (!this.marksById) absorb((this.marksById = noMarks()), this.marks);
      for (const [index, { id }] of routes.entries())
        raise(
          this.marksById,
          idMark(numbering.origins?.[index]!.router ?? origin!, id),
          numbering.numbers[index]!,
        );
    }
    mark(this.marks, origin!, numbering);
  }

  private dropEarlier({ routes, path, numbering: { origins, numbers } }: Arrival): void {
    const { byOrigin } = this.shared.earlier;
    for (let index = 0; index < routes.length; index++) {
      if (numbers[index]! <= (byOrigin.get(origins?.[index]!.router ?? path[0]!) ?? 0))
        routes[index] = nowhere(routes[index]!.id);
      else if (!origins) return;
    }
  }

  /** A copy from too far is no loss if one has come by a shorter way. */
  private refuseDistant(arrival: Arrival, filter: CopyFilter | undefined): undefined {
    filter?.sift(arrival, this.outbound);
    const id = arrival.routes.find(goesAnywhere)?.id;
    if (id) this.refuse(`${id.toString()} is more than limits.hops (${this.ingress.limits.hops}) away`, id);
    return undefined;
  }

  private refuse(why: string, id?: Id): void {
    const message = `A message from behind ${this.link.title} cannot be received here: ${why}`;
    this.shared.port.fault(new ChanmeshError('ERR_LIMIT', message, { id: id?.toString() }));
  }
}
