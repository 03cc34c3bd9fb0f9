import { malformed } from '@chanmesh/link/extension';
import type { Id } from '@chanmesh/router';
import { ChanmeshError, messageOf } from '@chanmesh/router/base';
import { Group, nameOf, type RouterPort, typeClash } from '@chanmesh/router/extension';
import type { Runtime } from '../../changes/runtime.js';
import { type Ingress, pastCredit } from '../../policy/ingress.js';
import { type Addresses, tagOf } from '../../wire/addresses.js';
import type { Batch } from '../../wire/batch.js';
import { isRouterName } from '../../wire/greeting.js';
import { Loss, type Op, Status } from '../../wire/ops.js';
import type { Adjacency } from '../adjacency.js';
import { Acknowledger } from './acknowledger.js';
import type { Routes } from './routes.js';
import { nowhere, type Route, Run, type RunSource } from './run.js';
import type { Seen } from './seen.js';
import { Tally } from './tally.js';

/** A leaf is given a summary of what is wanted once this much of what it sent was not. */
const WASTE_ALLOWED = 32 * 1024;
const MAX_TYPE_LENGTH = 256;

type Sieve = (route: Route, number: number, tag: number | undefined) => Route | undefined;

export interface InboundContext extends Runtime {
  readonly routerName: string;
  readonly port: Pick<RouterPort, 'fault' | 'received'>;
  readonly routes: Routes;
  readonly seen: Seen;
  /** Whether a message can come by several links, and whether it can come under several names. */
  readonly shape: { readonly copies: boolean; readonly aliases: boolean };
  /** Returns whether any link or receiver took it. */
  forward(run: Run): boolean;
  wasteful(from: Adjacency): void;
  /** Messages were lost beyond this router, and their sender can no longer be told. */
  orphaned(count: number): void;
}

/** The receiving half of the bus on one link. It reads each run's ids, but never its values, to find where it goes. */
export class Inbound implements RunSource {
  readonly acknowledger: Acknowledger;
  private readonly kept = { count: 0, size: 0 };
  private waste = 0;
  /** The ids on which the peer has published since it last said that it was idle. */
  private recent: Tally<string> | undefined;
  private clash: string | undefined;

  constructor(
    private readonly context: InboundContext,
    readonly adjacency: Adjacency,
    private readonly ingress: Ingress,
  ) {
    this.acknowledger = new Acknowledger(context.scheduler, adjacency.link, context.orphaned);
  }

  /** Its messages that wait here, and the memory that they take. */
  get backlog(): Readonly<Inbound['kept']> {
    return this.kept;
  }

  get limit(): number {
    return this.ingress.limits.bufferedBytes;
  }

  /** The peer's names for the ids that it is publishing on; `undefined` among them if there are too many. */
  get publishing(): (string | undefined)[] {
    return this.recent?.entries().map(([name]) => name) ?? [];
  }

  /** Whether the peer has published since it last said that it was idle. */
  get active(): boolean {
    return this.recent !== undefined;
  }

  onIdle(): void {
    this.recent = undefined;
  }

  charge(count: number, size: number): void {
    this.kept.count += count;
    this.kept.size += size;
  }

  decode(batch: Batch, firstHand: boolean): readonly unknown[] {
    try {
      return this.ingress.read(batch, firstHand);
    } catch (error) {
      this.adjacency.link.abort(error as ChanmeshError);
      return this.ingress.read(batch, false);
    }
  }

  onRun({ urgent, path: before, type, addresses, batch }: Op<'run'>): void {
    const { context, adjacency } = this;
    const { link, policy } = adjacency;
    if (!before.every(isRouterName) || type.length > MAX_TYPE_LENGTH)
      throw malformed('a run has a bad path or type');
    if (this.acknowledger.overrun(batch.cost, link.format.messageSize)) throw pastCredit(link);
    link.tickets.heard();
    const path = [...before, adjacency.peerName];
    const routes = this.routesOf(addresses.names, type, path);
    this.ingress.inspect(batch, (index) => (goesAnywhere(routes[index]) ? routes[index].id : undefined));
    const receipt = this.acknowledger.open(batch.count, urgent);
    if (this.clash !== undefined) receipt.fail(Loss.typeClash, this.clash);
    this.clash = undefined;

    const { names, numbers } = addresses;
    const tagged = policy.renames && adjacency.core;
    const numbering = {
      numbers,
      tags: tagged ? names.map((name, index) => addresses.tags?.[index] || tagOf(name)) : addresses.tags,
    };
    const usable = this.dropUnusable(routes, numbering, path);
    if (usable) {
      const run = new Run(
        this,
        path,
        usable,
        numbering,
        batch,
        receipt,
        policy.renames ? undefined : addresses,
      );
      if (!context.forward(run)) this.countWaste(batch.cost);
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

  private routesOf(names: readonly string[], type: string, path: readonly string[]): (Route | undefined)[] {
    const firstHand = path.length === 1;
    const recent = firstHand ? (this.recent ??= new Tally()) : undefined;
    const routes = new Array<Route | undefined>(names.length);
    let last: string | undefined;
    let route: Route | undefined;
    for (let index = 0; index < names.length; index++) {
      const name = names[index]!;
      if (name !== last) {
        route = this.routeOf((last = name), type, firstHand);
        recent?.add(name);
      }
      routes[index] = route;
    }
    return routes;
  }

  /** Sends nowhere the messages that are unreadable, copies, or from too far. Returns `undefined` if that is all. */
  private dropUnusable(
    routes: (Route | undefined)[],
    { numbers, tags }: Pick<Addresses, 'numbers' | 'tags'>,
    path: readonly string[],
  ): Route[] | undefined {
    const { hops } = this.ingress.limits;
    const any = routes.find((route) => route !== undefined);
    if (!any || path.includes(this.context.routerName)) return undefined;
    const sift = this.sieveFor(path[0]!, path.length <= hops);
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
  private sieveFor(origin: string, take: boolean): Sieve | undefined {
    const { adjacency } = this;
    const { seen, shape } = this.context;
    const { relay } = adjacency.link.terms;
    // A translator of the user's own can give two names of one message the same name here.
    const folds = !adjacency.policy.translatesWants || adjacency.peerSays(Status.folds);
    const folded = folds && (shape.aliases || adjacency.peerSays(Status.aliases));
    if (!shape.copies && !folded) return undefined;
    const isNew = shape.copies ? seen.from(origin, take && relay) : undefined;
    const isNewName = folded ? seen.from(`${origin} ${adjacency.number}`, take) : undefined;
    // A copy that may not be passed on must not keep back one that may.
    const ending = `${origin} ending`;
    const isNewHere =
      shape.copies && (!relay || seen.has(ending)) ? seen.from(ending, take && !relay) : undefined;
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
