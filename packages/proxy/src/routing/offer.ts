import type { From, Id } from '@chanmesh/router';
import { asJob, type RouterPort, withSender } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import type { Turns } from '../changes/turns.js';
import type { WideWindows } from '../credit/wide-windows.js';
import type { IdPolicy } from '../policy/id-policy.js';
import type { Ingress } from '../policy/ingress.js';
import type { LazyBatch } from '../policy/lazy-batch.js';
import type { Batch } from '../wire/batch.js';
import { type Op, Reason, type RouteOp, Traits } from '../wire/ops.js';
import type { Branch, DownHop, Upstream } from './branch.js';
import { Hop, type RouteEnd, type RouteTable } from './hop.js';
import type { Observation, RouteObserver } from './observer.js';
import { Relay } from './relay.js';

/** What the offers on one link share. */
export interface OfferSource {
  readonly turns: Turns;
  readonly routes: RouteTable;
  readonly policy: IdPolicy;
  readonly ingress: Ingress;
  readonly port: Pick<RouterPort, 'tally'>;
  readonly wideWindows: WideWindows;
  readonly observation: Observation;
  /** A withdrawn offer stays known by its label for as long as routes run through it. */
  keep(label: number, offer: Offer): void;
  retire(label: number): void;
  awaitJoining(label: number): void;
}

/** A local receiver's end of a route, which takes a stream's broadcast messages while it is live. */
export interface Listener {
  onMessages(seq: number, batch: LazyBatch, cost: number): void;
}

/** One way to a stream, offered by a neighbour. Once withdrawn it still serves the routes that run through it. */
export class Offer implements Upstream {
  readonly link: PeerLink;
  readonly serial: number;
  readonly traits: number;
  readonly window: number;
  readonly path: readonly string[];
  readonly holdsForSearch = false;
  /** It has `from`. */
  readonly id: Id;
  readonly label: number;
  private withdrawn = false;
  private blocked = false;
  /** The neighbour has said that a link further up is stalled. */
  private stalledAbove = false;
  private observer: RouteObserver | undefined;
  private branches: Set<Branch> | undefined;
  private listeners: Set<Listener> | undefined;
  private routes = 0;

  constructor(
    private readonly source: OfferSource,
    id: Id,
    readonly from: From,
    { label, serial, flags, window, path }: Op<'offer'>,
  ) {
    this.link = source.routes.link;
    this.id = withSender(flags & (Traits.broadcast | Traits.duplex) ? id : asJob(id), from);
    this.label = label;
    this.serial = serial;
    this.traits = flags;
    this.window = Math.min(window, this.link.terms.window);
    this.path = path;
  }

  get ingress(): Ingress {
    return this.source.ingress;
  }

  /** Whether the neighbour is the stream's origin, and so answers for what it carries. */
  get firstHand(): boolean {
    return this.path.length === 1;
  }

  /** Whether any route runs through it. */
  get inUse(): boolean {
    return this.routes > 0;
  }

  /** Whether a link on this way has an absent peer, so that another way would be better. */
  get stalled(): boolean {
    return this.stalledAbove || this.link.absent;
  }

  setLive(branch: Branch, live: boolean): void {
    if (live) (this.branches ??= new Set()).add(branch);
    else this.branches?.delete(branch);
  }

  setListening(listener: Listener, live: boolean): void {
    if (live) (this.listeners ??= new Set()).add(listener);
    else this.listeners?.delete(listener);
  }

  join(op: Op<'join'>, hop: DownHop): void {
    if (this.link.state === 'closed' || this.blocked) hop.close(Reason.refused);
    else new Relay(this, hop, op);
  }

  /** Starts a route toward the sender. */
  openRoute(end: RouteEnd, join: Omit<Op<'join'>, 'route' | 'label'>): UpHop {
    const route = this.link.nextNumber() * 2;
    const hop = new UpHop(this.source, this, route);
    hop.leadTo(end);
    if (this.routes++ === 0 && this.withdrawn) this.source.keep(this.label, this);
    const server = join.claims && { claims: this.source.policy.attribution.disclose(join.claims as From) };
    this.link.tell(0, { ...join, ...server, route, label: this.label });
    if (this.link.silent) this.source.turns.run(() => hop.reportSilence(this.link.silent));
    return hop;
  }

  routeClosed(): void {
    if (--this.routes === 0 && this.withdrawn) this.source.retire(this.label);
  }

  /** Tells the router's observer, if it has one, of a route that is relayed through this offer. */
  observeRelay(): RouteObserver | undefined {
    return (this.observer = this.source.observation.current?.routeOpened(undefined, this));
  }

  probe(searching: boolean): void {
    const { link, label } = this;
    if (searching) this.source.awaitJoining(label);
    link.tell(0, { op: 'probe', label, searching: Number(searching && link.terms.version > 1) });
  }

  /** Forwards first, because a local handler may change a value that is passed by reference. */
  onData(seq: number, batch: Batch): void {
    const { branches, listeners } = this;
    if (branches?.size) {
      for (const branch of branches) branch.relay(seq, batch, this.link);
      this.observer?.reach(seq + batch.count);
      this.countRelayed(batch);
    }
    if (!listeners?.size) return;
    const lazy = this.ingress.lazyBatch(batch, this.firstHand);
    const cost = batch.cost / listeners.size;
    for (const listener of listeners) listener.onMessages(seq, lazy, cost);
  }

  countRelayed({ count }: Batch): void {
    if (!(this.traits & Traits.system)) this.source.port.tally('relayed', count);
  }

  onStalled(on: boolean): void {
    this.stalledAbove = on;
  }

  /** The link's filter no longer lets it in, so it takes no joins, not even those already on their way. */
  block(): void {
    this.blocked = true;
  }

  /** Returns whether that is news. */
  withdraw(): boolean {
    if (this.withdrawn) return false;
    if (this.routes === 0) this.source.retire(this.label);
    return (this.withdrawn = true);
  }
}

/** A hop toward the sender. */
export class UpHop extends Hop {
  constructor(
    private readonly source: OfferSource,
    readonly offer: Offer,
    route: number,
  ) {
    super(source.routes, route, route + 1);
  }

  /** The part of its link's memory that waiting messages take. */
  get fullness(): number {
    return this.source.ingress.fullness;
  }

  get wideWindows(): WideWindows {
    return this.source.wideWindows;
  }

  get id(): Id {
    return this.offer.id;
  }

  protected laneFor(op: RouteOp): number {
    return op.op === 'direct' || op.op === 'poll' ? this.route : 0;
  }

  protected override remove(): void {
    this.offer.routeClosed();
    super.remove();
  }
}
