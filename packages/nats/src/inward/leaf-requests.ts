import type { Id } from '@chanmesh/router';
import type { Clock } from '@chanmesh/router/base';
import type { Msg } from '@nats-io/nats-core';
import { Expiry } from '../expiry.js';
import type { Name } from '../wire/subjects.js';
import { LeafRoute, type RouteContext } from './leaf-route.js';
import { typedKey } from './message.js';
import type { RequestDispatcher } from './request-dispatcher.js';
import type { ServerIndex } from './server-index.js';

/** A route is closed after this many milliseconds without a request, or at once if more than `MAX_IDLE` are idle. */
const IDLE_TIME = 5000;
const MAX_IDLE = 4096;
const MAX_ROUTES = 100_000;

/** Passes requests from NATS to leaves. Only a search on a concrete id shows whom filters and types allow to have it. */
export class LeafRequests {
  private readonly routes = new Map<string, LeafRoute>();
  private readonly idle: Expiry<LeafRoute>;

  constructor(
    private readonly index: Pick<ServerIndex, 'matchLeaves'>,
    private readonly context: RouteContext & { readonly dispatcher: Pick<RequestDispatcher, 'refuse'> },
    clock: Clock,
  ) {
    this.idle = new Expiry(clock, IDLE_TIME, (route) => this.retire(route));
  }

  /** Returns `false` if no leaf's server matches. Otherwise, calls `otherwise` if none turns out to be able to take it. */
  dispatch(name: Name, reply: string, message: Msg, otherwise: () => void): boolean {
    const id = this.index.matchLeaves(name, reply);
    if (!id) return false;
    const route = this.routeOf(id);
    if (route) route.request(reply, message, otherwise);
    else this.context.dispatcher.refuse(id, reply);
    return true;
  }

  /** Calls `then` if a leaf could take such a request. */
  ifServed(name: Name, reply: string, then: () => void): void {
    const id = this.index.matchLeaves(name, reply);
    if (id) this.routeOf(id)?.ifServed(then);
  }

  close(): void {
    this.idle.clear();
    for (const route of this.routes.values()) this.retire(route);
  }

  private routeOf(id: Id): LeafRoute | undefined {
    const { routes, idle } = this;
    const known = routes.get(typedKey(id));
    if (known) return known;
    while (idle.size >= MAX_IDLE) idle.expireOldest();
    if (routes.size >= MAX_ROUTES) return undefined;
    const route: LeafRoute = new LeafRoute(id, this.context, (on) =>
      on ? idle.renew(route) : idle.delete(route),
    );
    routes.set(typedKey(id), route);
    idle.renew(route);
    return route;
  }

  private retire(route: LeafRoute): void {
    this.routes.delete(typedKey(route.id));
    route.close();
  }
}
