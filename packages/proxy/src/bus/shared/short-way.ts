import type { Id } from '@chanmesh/router';
import { type ReceiverPort, withSender } from '@chanmesh/router/extension';
import type { Attribution } from '../../policy/attribution.js';
import type { Format } from '../../wire/batch.js';
import { isRouterName } from '../../wire/greeting.js';
import { type Op, Status } from '../../wire/ops.js';
import type { Inbound, Receiving } from './inbound.js';
import { raise } from './marks.js';
import type { Outbound } from './outbound.js';
import type { Route } from './route.js';

/**
 * Takes a lone message from a leaf's link straight to the plain handler that alone wants it, with no batch and no
 * receipt. Between two such messages the processor's caches go cold, so each object that is read costs time: it keeps
 * its own copy of what it needs of the link and the route.
 */
export class ShortWay {
  /** The latest name, and what held for it at this `version` of the routes. */
  private name = '';
  private version = -1;
  private route: Route | undefined;
  private id: Id | undefined;
  private receiver: ReceiverPort | undefined;
  private fromRelay = false;
  private earlier: ReadonlyMap<string, number> | undefined;
  private readonly peer: string;
  private readonly hops: number;
  private readonly format: Format;
  private readonly attribution: Attribution;

  constructor(
    private readonly shared: Receiving,
    private readonly inbound: Inbound,
    private readonly outbound: Outbound,
  ) {
    this.peer = outbound.link.terms.peer.router;
    this.hops = inbound.ingress.limits.hops;
    this.format = outbound.format;
    this.attribution = outbound.policy.attribution;
  }

  /** `false` leaves the run to the long way. */
  take({ urgent, path, claims, type, addresses, batch }: Op<'run'>): boolean {
    const { inbound, shared } = this;
    const { acknowledger } = inbound;
    const number = addresses.last;
    if (batch.count > 1 || number === 0 || type !== '' || !inbound.used || acknowledger.paused) return false;
    if (path.length >= this.hops || !path.every(isRouterName) || path.includes(shared.routerName))
      return false;
    const name = addresses.soleName(this.name);
    if (name !== this.name || shared.routes.version !== this.version) this.learn(name, path.length === 0);
    const { route, receiver } = this;
    const origin = path[0] ?? this.peer;
    if (route) {
      if (!receiver || number <= (this.earlier?.get(origin) ?? 0) || inbound.ingress.vets) return false;
      const id = withSender(this.id!, this.attribution.admit(origin, claims));
      if (!shared.port.bus.deliverAlone(receiver, id, () => batch.decode(this.format)[0])) return false;
      if (path.length === 0) inbound.noteRecent(name, route);
      if (path.length > 0 || this.fromRelay) raise(inbound.marks, origin, number);
    }
    acknowledger.count(1, urgent);
    return true;
  }

  /** A name that cannot be read has no route, and is reported each time. */
  private learn(name: string, firstHand: boolean): void {
    const { outbound, shared } = this;
    const { version } = shared.routes;
    const route = (this.route = this.inbound.routeOf(name, '', firstHand));
    this.name = name;
    this.version = route ? version : -1;
    if (!route) return;
    const { members } = route.receivers;
    const alone = members.length === 1 && route.links.members.every((to) => to === outbound);
    this.id = route.id;
    this.receiver =
      alone && !members[0]!.id.schema && !outbound.status.peerSays(Status.uneven) ? members[0] : undefined;
    this.fromRelay = outbound.status.peerSays(Status.relay);
    this.earlier = shared.earlier.byOrigin.size > 0 ? shared.earlier.byOrigin : undefined;
  }
}
