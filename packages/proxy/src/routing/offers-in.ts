import { malformed } from '@chanmesh/link/extension';
import type { Id } from '@chanmesh/router';
import { ChanmeshError, messageOf } from '@chanmesh/router/base';
import { isSystemId, restamp, type RouterPort, systemIds } from '@chanmesh/router/extension';
import type { Turns } from '../changes/turns.js';
import type { WideWindows } from '../credit/wide-windows.js';
import { costOfFrom } from '../policy/attribution.js';
import { Cost, costOfId } from '../policy/costs.js';
import type { IdPolicy } from '../policy/id-policy.js';
import type { Ingress } from '../policy/ingress.js';
import { isRouterName } from '../wire/greeting.js';
import { type Op, Reason, Traits } from '../wire/ops.js';
import type { RouteTable } from './hop.js';
import type { Bindable, Observation } from './observer.js';
import { Offer, type OfferSource, UpHop } from './offer.js';
import type { Stream } from './stream.js';
import type { Streams } from './streams.js';

const SYSTEM_TRAITS = Traits.system | Traits.broadcast | Traits.transient;
const SHARED = new Map([systemIds.log, systemIds.fault].map((id) => [JSON.stringify(id.value), id as Id]));

/** The offers that one neighbour has made, by their labels. */
export class OffersIn implements OfferSource {
  private readonly taken = new Map<
    number,
    { readonly offer: Offer; readonly stream?: Stream; readonly op?: Op<'offer'> | undefined }
  >();
  /** Those that the filter has blocked, and may yet allow. */
  private readonly blocked = new Map<number, Op<'offer'>>();
  private cost = 0;

  constructor(
    readonly turns: Turns,
    private readonly routerName: string,
    readonly routes: RouteTable,
    readonly policy: IdPolicy,
    readonly ingress: Ingress,
    readonly wideWindows: WideWindows,
    private readonly streams: Pick<Streams, 'knows' | 'streamOf'>,
    readonly observation: Observation,
    readonly port: Pick<RouterPort, 'fault' | 'tally'>,
  ) {}

  get size(): number {
    return this.taken.size;
  }

  get heldBytes(): number {
    return this.cost;
  }

  /** The streams on offer that the neighbour itself sends. */
  ownStreams(): Bindable[] {
    return [...this.taken.values()].flatMap(({ offer, stream }) =>
      offer.firstHand && stream?.has(offer) ? stream : [],
    );
  }

  /** The ids of the senders on offer. */
  senderIds(): Id[] {
    return [...this.taken.values()].flatMap(({ offer, stream }) =>
      stream?.has(offer) && !(offer.traits & Traits.transient) ? offer.id : [],
    );
  }

  onOffer(op: Op<'offer'>): void {
    const { label, flags, path } = op;
    if (this.taken.has(label) || this.blocked.has(label)) throw malformed(`the label ${label} is in use`);
    if (path.at(-1) !== this.routes.link.terms.peer.router || !path.every(isRouterName))
      throw malformed('an offer has a bad path');
    if (op.window === 0 || (flags & Traits.duplex && flags & Traits.broadcast))
      throw malformed('an offer is unusable');
    const id = path.includes(this.routerName) ? undefined : this.localId(op);
    if (!id) return this.policy.filters && !path.includes(this.routerName) ? this.block(op) : undefined;

    const offer = new Offer(this, id, this.policy.attribution.admit(path[0]!, op.claims), op);
    const { hops } = this.ingress.limits;
    if (path.length <= hops) {
      const stream = this.streams.streamOf(offer);
      this.taken.set(label, { offer, stream, op: this.policy.filters ? op : undefined });
      this.cost += costOf(offer);
      stream.add(offer, Boolean(op.searching));
    } else if (!this.streams.knows(offer) && !isSystemId(id)) {
      this.refuse(`${id.toString()} is more than limits.hops (${hops}) away`, id);
    }
  }

  onData({ label, seq, batch }: Op<'data'>): void {
    const offer = this.taken.get(label)?.offer;
    if (!offer) return;
    this.ingress.inspect(batch, () => offer.id);
    offer.onData(seq, batch);
  }

  onStalled({ label, on }: Op<'stalled'>): void {
    const entry = this.taken.get(label);
    entry?.offer.onStalled(on);
    entry?.stream?.reconsider();
  }

  onWithdraw(label: number, ended: boolean): void {
    const entry = this.taken.get(label);
    this.unblock(label);
    if (entry?.offer.withdraw()) entry.stream?.remove(entry.offer, ended);
  }

  /** Drops the offers that the filter now blocks, with their routes, and takes those that it now allows. */
  refilter(): void {
    const waiting = [...this.blocked.values()];
    const blocks = ({ id }: Offer): boolean => !isSystemId(id) && this.policy.blocks('blockInward', id);
    for (const [label, { offer, stream, op }] of [...this.taken]) {
      if (!blocks(offer)) continue;
      offer.block();
      if (!op || !stream?.has(offer)) continue;
      this.onWithdraw(label, false);
      this.block(op);
    }
    for (const hop of this.routes.all())
      if (hop instanceof UpHop && blocks(hop.offer)) hop.sever(Reason.broken);
    for (const op of waiting) {
      this.unblock(op.label);
      this.onOffer({ ...op, searching: 0 });
    }
  }

  /** The peer is absent, or back. */
  reconsider(): void {
    for (const { stream } of [...this.taken.values()]) stream?.reconsider();
  }

  /** The link is over. */
  withdrawAll(): void {
    for (const label of [...this.taken.keys()]) this.onWithdraw(label, false);
  }

  keep(label: number, offer: Offer): void {
    this.retire(label);
    this.taken.set(label, { offer });
    this.cost += costOf(offer);
  }

  awaitJoining(label: number): void {
    this.taken.get(label)?.stream?.awaitJoining();
  }

  retire(label: number): void {
    const entry = this.taken.get(label);
    if (entry) this.cost -= costOf(entry.offer);
    this.taken.delete(label);
  }

  private block(op: Op<'offer'>): void {
    this.blocked.set(op.label, op);
    this.cost += costOfBlocked(op);
  }

  private unblock(label: number): void {
    const op = this.blocked.get(label);
    if (op && this.blocked.delete(label)) this.cost -= costOfBlocked(op);
  }

  private localId({ id: name, type, flags, path }: Op<'offer'>): Id | undefined {
    if (flags & Traits.system) {
      const id = SHARED.get(name);
      if (!id || flags !== SYSTEM_TRAITS || type !== '')
        throw malformed('only sys.log and sys.fault cross a link');
      return restamp(id, {}, 'remote');
    }
    try {
      const id = this.ingress.readId(name, type || undefined);
      if (id.isPattern) throw malformed('a sender is offered on a pattern');
      return this.policy.senderIn(id);
    } catch (error) {
      // A relay with wider limits than ours is not to blame for what it passes on.
      if (path.length === 1) throw error;
      this.refuse(messageOf(error));
      return undefined;
    }
  }

  private refuse(why: string, id?: Id): void {
    const message = `A sender behind ${this.routes.link.title} cannot be received here: ${why}`;
    this.port.fault(new ChanmeshError('ERR_LIMIT', message, { id: id?.toString() }));
  }
}

function costOf({ id, path, from }: Offer): number {
  return Cost.offerTaken + costOfId(id) + costOfFrom(from) + 4 * (id.type?.length ?? 0) + 96 * path.length;
}

function costOfBlocked({ id, type, path, claims }: Op<'offer'>): number {
  return Cost.offerMade + 2 * (id.length + type.length) + 96 * path.length + costOfFrom(claims ?? {});
}
