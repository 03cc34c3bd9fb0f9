import type { Id } from '@chanmesh/router';
import { restamp, type RouterPort, withSender } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import type { Runtime } from '../changes/runtime.js';
import { WideWindows } from '../credit/wide-windows.js';
import { Cost } from '../policy/costs.js';
import type { IdPolicy } from '../policy/id-policy.js';
import type { Ingress } from '../policy/ingress.js';
import { type Op, type RouteOp, Wants } from '../wire/ops.js';
import { Advert } from './advert.js';
import type { Adverts } from './adverts.js';
import { DownHop } from './branch.js';
import type { Healer } from './healer.js';
import type { Hop, RouteEnd, RouteTable } from './hop.js';
import { Interests } from './interests.js';
import type { Bindable, Interest, Observation, PeerView } from './observer.js';
import type { Offerings } from './offerings.js';
import { OffersIn } from './offers-in.js';
import { OffersOut } from './offers-out.js';
import type { Streams } from './streams.js';

export type RoutingOp =
  | RouteOp
  | Op<
      | 'data'
      | 'interest'
      | 'disinterest'
      | 'serves'
      | 'offer'
      | 'withdraw'
      | 'stalled'
      | 'probe'
      | 'join'
      | 'sweep'
    >;

/** The tables that all of a router's links share. */
export interface RoutingTables {
  readonly routerName: string;
  readonly port: Pick<RouterPort, 'list' | 'unlist' | 'fault' | 'tally'>;
  readonly adverts: Adverts;
  readonly offerings: Offerings;
  readonly streams: Streams;
  readonly healer: Healer;
  readonly observation: Observation;
}

/** One link's part in routing: it takes each routing message from the peer to the table that it concerns. */
export class LinkRouting implements PeerView {
  readonly link: PeerLink;
  private readonly advert: Advert;
  private readonly interests: Interests;
  private servers: Interests | undefined;
  private readonly offersIn: OffersIn;
  private readonly offersOut: OffersOut;

  constructor(
    runtime: Runtime,
    private readonly tables: RoutingTables,
    private readonly routes: RouteTable,
    private readonly policy: IdPolicy,
    private readonly ingress: Ingress,
  ) {
    const { routerName, port, offerings, streams, observation } = tables;
    this.link = routes.link;
    this.advert = new Advert(this.link, policy);
    this.interests = new Interests(this.link, policy, offerings, port, false);
    this.offersIn = new OffersIn(
      runtime.turns,
      routerName,
      routes,
      policy,
      ingress,
      new WideWindows(runtime.clock),
      streams,
      observation,
      port,
    );
    this.offersOut = new OffersOut(runtime, tables, routes, policy, ingress);
  }

  get holdsForSearch(): boolean {
    return this.offersOut.holdsForSearch;
  }

  get heldBytes(): number {
    return (
      this.interests.heldBytes +
      (this.servers?.heldBytes ?? 0) +
      this.offersIn.heldBytes +
      this.offersOut.size * Cost.offerMade
    );
  }

  peerInterests(): Interest[] {
    return [...this.interests.all(), ...(this.servers?.all() ?? [])];
  }

  senderIds(): Id[] {
    return this.offersIn.senderIds();
  }

  peerStreams(): Bindable[] {
    return this.offersIn.ownStreams();
  }

  /** The ends of the routes that bring streams over this link. */
  inboundRoutes(): RouteEnd[] {
    return this.routes.all().flatMap((hop) => (hop instanceof DownHop ? [] : hop.end));
  }

  add(): void {
    const { healer, offerings, adverts } = this.tables;
    healer.addLink(this.link);
    offerings.addLink(this.offersOut);
    adverts.addLink(this.advert);
  }

  advertise(): void {
    this.tables.adverts.refresh(this.advert);
  }

  /** The link is closing in good order. */
  withdrawAll(): void {
    this.offersOut.withdrawAll();
  }

  /** The link is over. */
  remove(): void {
    const { healer, offerings, adverts, observation } = this.tables;
    healer.deleteLink(this.link);
    adverts.deleteLink(this.advert);
    offerings.deleteLink(this.offersOut);
    observation.current?.linkChanged(this);
    this.interests.clear();
    this.servers?.clear();
    this.offersOut.clear();
    this.offersIn.withdrawAll();
  }

  refilter(): void {
    const { adverts, offerings } = this.tables;
    const readId = (name: string): Id => this.ingress.readId(name, undefined);
    this.offersOut.refilter();
    this.offersIn.refilter();
    this.interests.refilter(readId);
    this.servers?.refilter(readId);
    adverts.refilter(this.advert);
    offerings.offerAllTo(this.offersOut);
    for (const interest of this.peerInterests()) offerings.offerMatches(interest);
  }

  /** The link was interrupted, or has resumed. */
  reportAway(on: boolean): void {
    for (const hop of this.routes.all()) if (hop instanceof DownHop) hop.reportAway(on);
  }

  /** The peer has fallen silent, or is heard again. */
  reportSilence(on: boolean): void {
    for (const hop of this.routes.all()) hop.reportSilence(on);
  }

  /** The peer is absent, or back. */
  reconsider(): void {
    this.offersIn.reconsider();
  }

  onWants(flags: number, first: boolean): void {
    const { link, offersOut } = this;
    const { offerings, observation } = this.tables;
    const gained = link.onWants(flags);
    this.tables.healer.review(link);
    offerings.setTakesAll(offersOut, link.wants(Wants.allOffers) || !this.policy.translatesWants);
    observation.current?.linkChanged(this);
    if (first || gained & (Wants.allOffers | Wants.logs)) offerings.offerAllTo(offersOut);
    if (gained & (Wants.interests | Wants.bridged)) this.advertise();
  }

  receive(op: RoutingOp): void {
    switch (op.op) {
      case 'data':
        return this.offersIn.onData(op);
      case 'interest':
      case 'disinterest':
        return this.onInterest(this.interests, op.id, op.op === 'interest');
      case 'serves':
        this.servers ??= new Interests(this.link, this.policy, this.tables.offerings, this.tables.port, true);
        return this.onInterest(this.servers, op.id, op.on);
      case 'offer':
        this.checkIdCount();
        return this.offersIn.onOffer(op);
      case 'withdraw':
        return this.offersIn.onWithdraw(op.label, op.ended);
      case 'stalled':
        return this.offersIn.onStalled(op);
      case 'probe':
        return this.offersOut.onProbe(op);
      case 'join':
        return this.offersOut.onJoin(op);
      case 'sweep':
        return this.tables.healer.onSweep(op.serial, this.link);
      default: {
        // A route that is unknown was closed by this end while the message was on its way.
        const hop = this.routes.get(op.route);
        if (hop && op.op === 'direct') this.ingress.inspect(op.batch, () => this.idOn(hop));
        return hop?.receive(op);
      }
    }
  }

  /** An answer comes from the peer as far as this router can tell, not from the caller whose stream it is. */
  private idOn(hop: Hop): Id {
    return hop instanceof DownHop
      ? withSender(restamp(hop.id, hop.id, 'remote'), this.policy.attribution.peer)
      : hop.id;
  }

  private onInterest(interests: Interests, name: string, on: boolean): void {
    if (!on) return interests.delete(name);
    if (interests.has(name)) return;
    this.checkIdCount();
    interests.add(name, this.ingress.readId(name, undefined));
  }

  private checkIdCount(): void {
    const interests = this.interests.size + (this.servers?.size ?? 0);
    this.ingress.checkCount(this.offersIn.size + interests, 'announced more ids');
  }
}
