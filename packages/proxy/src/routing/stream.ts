import type { Id } from '@chanmesh/router';
import { type ReceiverPort, typeClash } from '@chanmesh/router/extension';
import { Feed } from '../flow/feed.js';
import type { Mesh } from '../mesh/mesh.js';
import { Traits } from '../mesh/ops.js';
import type { Offer } from './offer.js';
import { Offering } from './offering.js';

/**
 * A sender of another router, under one local name, with all the ways to it that are on offer.
 * It keeps the first way for as long as that works, so a later offer can never take a stream over.
 */
export class Stream {
  readonly mesh: Mesh;
  readonly key: string;
  readonly id: Id;
  readonly traits: number;
  private readonly offers = new Set<Offer>();
  private feeds: Map<ReceiverPort, Feed> | undefined;
  /** Receivers whose way was withdrawn. Each counts as wanting the stream, even one that is draining. */
  private stranded: Set<ReceiverPort> | undefined;
  /** The way that local receivers join. */
  private source: Offer | undefined;
  /** The way that is passed on. It differs from `source` only if that is on a link that does not relay. */
  private offering: Offering | undefined;
  /** Set once a way has failed: the others may have failed with it, and are probed before they are used. */
  private wary = false;
  private probing: Offer | undefined;
  private ended = false;
  private listed = false;

  constructor(mesh: Mesh, key: string, id: Id, traits: number) {
    this.mesh = mesh;
    this.key = key;
    this.id = id;
    this.traits = traits;
  }

  add(offer: Offer): void {
    this.offers.add(offer);
    this.choose();
  }

  remove(offer: Offer, ended: boolean): void {
    this.offers.delete(offer);
    if (offer === this.source || offer === this.relayed) {
      this.wary = true;
      this.ended ||= ended;
      if (offer === this.source && !this.ended) this.strandFeeds();
      if (offer === this.source || ended) this.source = undefined;
      if (offer === this.relayed || ended) this.stopOffering();
    }
    this.choose();
    this.tidy();
  }

  /** One of the ways has stalled, or works again. */
  reconsider(): void {
    this.offering?.setStalled(this.relayed!.stalled);
    this.choose();
  }

  /** Looks for a way, if it has none or only a stalled one. */
  private choose(): void {
    // A probe that has run into a stalled link must not keep the other spares from being tried.
    if (this.ended || (this.probing && !this.probing.stalled)) return;
    let best: Offer | undefined;
    for (const offer of this.offers) {
      if (this.improves(offer) && (!best || rank(offer) < rank(best))) best = offer;
    }
    if (!best || (this.probing && best.stalled)) return;
    if (!this.wary && !this.source?.stalled) return this.adopt(best);

    // The probe follows the offer to its origin. A router on the way that has lost the stream withdraws its
    // offer before it answers, so a dead way is never passed on, and there is no storm of ever longer ones.
    const candidate = best;
    this.probing = candidate;
    const decide = (): void => {
      if (this.probing === candidate) this.probing = undefined;
      if (this.offers.has(candidate) && !this.ended && this.improves(candidate)) this.adopt(candidate);
      this.choose();
    };
    // The spare may have come after the failure, and sweeps must still wait for the move.
    const { healer, turns } = this.mesh;
    healer.repair(() => turns.after(() => candidate.probe(), decide));
  }

  /** Binds a local receiver that matches, unless it is bound already or cannot be. */
  bind(receiver: ReceiverPort): void {
    const { mesh, source } = this;
    if (!source || this.feeds?.has(receiver) || mesh.port.closed || !mesh.receivers.attached.has(receiver))
      return;
    const duplex = (this.traits & Traits.duplex) !== 0;
    if (receiver.duplex !== duplex || receiver.id.scope === 'local') return;
    // A receiver of another type still joins. It is refused, and so both routers raise the fault.
    const clash = typeClash(this.id, receiver.id);
    const feed = new Feed(this, receiver, source.window);
    (this.feeds ??= new Map()).set(receiver, feed);
    feed.join(source);
    if (clash) mesh.port.fault(clash);
  }

  /** With `rebind`, the feed was cut off, and its receiver may start afresh if there is a way. */
  feedGone(receiver: ReceiverPort, rebind: boolean): void {
    this.feeds?.delete(receiver);
    this.unstrand(receiver);
    if (rebind) this.bind(receiver);
    this.tidy();
  }

  /** Asks the sender to finish with every local receiver. */
  drainFeeds(): void {
    for (const feed of [...(this.feeds?.values() ?? [])]) feed.drain();
  }

  private get relayed(): Offer | undefined {
    return this.offering?.upstream as Offer | undefined;
  }

  private improves(offer: Offer): boolean {
    const replaces = (current: Offer | undefined): boolean =>
      !current || (current.stalled && !offer.stalled && !offer.neighbour.interrupted);
    return replaces(this.source) || (offer.neighbour.relay && replaces(this.relayed));
  }

  private adopt(offer: Offer): void {
    const { mesh, source, relayed } = this;
    this.wary = false;
    if (offer.neighbour.relay && (!relayed || relayed.stalled)) {
      this.stopOffering();
      mesh.offerings.add((this.offering = new Offering(offer)));
      this.offering.setStalled(offer.stalled);
    }
    if (source && !source.stalled) return;
    this.source = offer;
    for (const receiver of this.stranded ?? []) this.unstrand(receiver);
    for (const feed of this.feeds?.values() ?? []) feed.join(offer);
    for (const receiver of mesh.port.receiversOf(this.id)) this.bind(receiver);
    for (const gateway of mesh.gateways) gateway.offered(offer);
    this.setListed(true);
  }

  private strandFeeds(): void {
    this.stranded = this.feeds && new Set(this.feeds.keys());
    for (const receiver of this.stranded ?? []) this.mesh.receivers.count(receiver, 1);
  }

  private unstrand(receiver: ReceiverPort): void {
    if (this.stranded?.delete(receiver)) this.mesh.receivers.count(receiver, -1);
  }

  private stopOffering(): void {
    if (this.offering) this.mesh.offerings.withdraw(this.offering, this.ended);
    this.offering = undefined;
  }

  private tidy(): void {
    const unused = this.offers.size === 0 && !this.feeds?.size;
    if (unused) this.mesh.streams.delete(this);
    if (unused || this.ended) this.setListed(false);
  }

  private setListed(listed: boolean): void {
    if (listed === this.listed || this.traits & Traits.transient) return;
    this.listed = listed;
    if (listed) this.mesh.port.list('send', this.id);
    else this.mesh.port.unlist('send', this.id);
  }
}

/** Lower is better: a working link, then one that relays, then the shorter path. */
function rank({ neighbour, path, stalled }: Offer): number {
  return (neighbour.interrupted || stalled ? 2 ** 21 : 0) + (neighbour.relay ? 0 : 2 ** 20) + path.length;
}
