import { malformed } from '@chanmesh/link/extension';
import { idToWire } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import type { Need } from '../changes/tickets.js';
import type { Runtime } from '../changes/runtime.js';
import type { IdPolicy } from '../policy/id-policy.js';
import type { Ingress } from '../policy/ingress.js';
import { isRouterName } from '../wire/greeting.js';
import { type Op, Reason, Traits } from '../wire/ops.js';
import { Branch, DownHop, type Upstream } from './branch.js';
import type { Healer } from './healer.js';
import type { RouteTable } from './hop.js';
import type { Offering } from './offering.js';

const MAX_JOINS = 1_000_000;

/** The offers that this router has made on one link, by their labels, and the joins that come through them. */
export class OffersOut {
  readonly link: PeerLink;
  private readonly made = new Map<number, { readonly branch: Branch; readonly offering: Offering }>();
  /** Withdrawals that have routes and no answer yet. A new offer may be their way on, even if nobody has asked for it. */
  private moving = 0;
  private state: 'offering' | 'withdrawn' = 'offering';

  constructor(
    private readonly runtime: Runtime,
    private readonly tables: { readonly routerName: string; readonly healer: Pick<Healer, 'afterRepairs'> },
    private readonly routes: RouteTable,
    private readonly policy: IdPolicy,
    private readonly ingress: Ingress,
  ) {
    this.link = routes.link;
  }

  get size(): number {
    return this.made.size;
  }

  get holdsForSearch(): boolean {
    return [...this.made.values()].some(({ branch }) => branch.upstream.holdsForSearch);
  }

  /** Returns the offer's label, unless the stream does not cross. Nothing depends on the answer to one not `wanted`. */
  offer(offering: Offering, wanted: boolean, searching: boolean): number | undefined {
    const { link } = this;
    const { upstream } = offering;
    const { id, serial, traits, path } = upstream;
    const name = this.mayCarry(upstream) && (traits & Traits.system ? id : this.policy.senderOut(id));
    if (!name) return undefined;
    const label = link.nextNumber();
    this.made.set(label, { branch: new Branch(link, upstream, label), offering });
    // A relay is offered every stream. If it is absent, what it was known to want decides whether it is waited for.
    const matters = (): boolean =>
      this.moving > 0 ||
      (wanted && !(traits & Traits.system) && link.mayWant(id, (traits & Traits.duplex) !== 0));
    const awaited = link.absent ? matters() : wanted || this.moving > 0;
    const offer: Op = {
      op: 'offer',
      label,
      serial,
      flags: traits,
      window: Math.min(upstream.window, link.terms.window),
      id: idToWire(name),
      type: id.type ?? '',
      path: [...path, this.tables.routerName],
      claims:
        link.terms.version > 1 && upstream.from ? this.policy.attribution.disclose(upstream.from) : undefined,
      searching: Number(searching && (awaited || !wanted) && link.terms.version > 1),
    };
    if (awaited && this.moving === 0) this.tellUnlessAbsent(offer, matters, searching ? upstream : undefined);
    else link.tell(0, offer, awaited ? 'essential' : 'optional');
    return label;
  }

  /** Routes that run through the offer stay, and joins already on their way are still taken. */
  withdraw(label: number, ended: boolean): void {
    const moves = Number(!ended && (this.made.get(label)?.branch.routes ?? 0) > 0);
    this.moving += moves;
    this.runtime.turns.after(
      () => this.link.tell(0, { op: 'withdraw', label, ended }, ended ? 'optional' : 'essential'),
      () => {
        this.moving -= moves;
        this.made.delete(label);
      },
    );
  }

  /** The link is closing in good order. */
  withdrawAll(): void {
    this.state = 'withdrawn';
    for (const { offering } of this.made.values()) offering.withdrawFrom(this.link, false);
  }

  /** Takes back the offers that the filter now blocks, with their routes. A broadcast has lost nothing by that. */
  refilter(): void {
    for (const [label, { branch, offering }] of [...this.made]) {
      const { id, traits } = branch.upstream;
      if (traits & Traits.system || this.policy.senderOut(id)) continue;
      offering.withdrawFrom(this.link, false);
      this.made.delete(label);
    }
    for (const hop of this.routes.all()) {
      if (!(hop instanceof DownHop)) continue;
      const { id, traits } = hop.branch.upstream;
      if (!(traits & Traits.system) && !this.policy.senderOut(id))
        hop.sever(traits & Traits.broadcast ? Reason.done : Reason.broken);
    }
  }

  /** The link is over. */
  clear(): void {
    for (const { offering } of this.made.values()) offering.forget(this.link);
    this.made.clear();
  }

  onProbe({ label, searching }: Op<'probe'>): void {
    this.made.get(label)?.branch.upstream.probe(Boolean(searching));
  }

  onJoin(op: Op<'join'>): void {
    const { routes } = this;
    if (op.route % 2 !== 0 || routes.get(op.route)) throw malformed(`the route ${op.route} cannot be used`);
    if (op.type.length > 256) throw malformed('the name of a type is too long');
    const branch = this.made.get(op.label)?.branch;
    // The peer answers for how many receivers it has, but not for how many senders it is offered.
    this.ingress.checkCount(branch?.routes ?? 0, 'joined one sender with more receivers');
    this.ingress.checkCount(routes.joins, 'joined more senders', MAX_JOINS);
    if (branch && !routes.cut)
      branch.upstream.join(this.attributed(op, branch), new DownHop(this.runtime, routes, branch, op.route));
    else this.link.tell(0, { op: 'close', route: op.route + 1, reason: Reason.refused }, 'optional');
  }

  /** A peer that is passed over may have passed the offer on. A search then waits for those who must join by another way. */
  private tellUnlessAbsent(offer: Op, matters: () => boolean, search: Upstream | undefined): void {
    const { turns } = this.runtime;
    let need: Need = 'essential';
    turns.within(
      () => this.link.tell(0, offer, () => (need = matters() ? 'essential' : 'optional')),
      (incomplete) => {
        turns.cause?.hold().release(incomplete);
        if (need === 'optional' && search) this.afterRejoining(search, turns.pause());
      },
    );
  }

  /** Nobody can join while the way up to the sender is stalled, so the repairs are waited for again once it works. */
  private afterRejoining(upstream: Upstream, then: () => void): void {
    const { turns } = this.runtime;
    const { healer } = this.tables;
    const again = (): void =>
      turns.after(
        () => upstream.probe(false),
        () => healer.afterRepairs(then),
      );
    healer.afterRepairs(() => (upstream.stalled ? turns.run(again) : then()));
  }

  private mayCarry(upstream: Upstream): boolean {
    const { link } = this;
    const { peer } = link.terms;
    if (this.state === 'withdrawn' || link.state === 'closed' || upstream.isFor?.(link) === false)
      return false;
    return (link.relays || upstream.path.length === 0) && !upstream.path.includes(peer.router);
  }

  /** A caller is told whose each server is, under the same rules as for a sender. Its `claims` are then a whole `From`. */
  private attributed(op: Op<'join'>, { upstream }: Branch): Op<'join'> {
    const router = op.server || this.link.terms.peer.router;
    if (!isRouterName(router)) throw malformed('a join has a bad server');
    const from =
      upstream.traits & Traits.duplex ? this.policy.attribution.admit(router, op.claims) : undefined;
    return { ...op, server: from?.router, claims: from };
  }
}
