import type { Id } from '@chanmesh/router';
import { type ReceiverPort, type RouterPort, typeClash } from '@chanmesh/router/extension';
import { Progress } from '../changes/outstanding.js';
import type { Turns } from '../changes/turns.js';
import { Traits } from '../wire/ops.js';
import type { Adverts } from './adverts.js';
import type { Healer } from './healer.js';
import type { Bindable, Observation, StreamName } from './observer.js';
import type { Offer } from './offer.js';
import { Offering } from './offering.js';
import type { Offerings } from './offerings.js';

/** A local receiver's end of a stream, which outlasts any one route. */
export interface Joiner {
  /** Whether the receiver is a bridge. */
  readonly passes: boolean;
  join(offer: Offer): void;
  /** Asks the sender to send what it has accepted, and then the end. */
  drain(): void;
}

export interface StreamContext {
  readonly port: Pick<RouterPort, 'receiversOf' | 'list' | 'unlist' | 'fault'>;
  readonly turns: Turns;
  readonly healer: Pick<Healer, 'repair'>;
  readonly offerings: Pick<Offerings, 'add' | 'withdraw'>;
  readonly adverts: Pick<Adverts, 'count'>;
  readonly observation: Observation;
  /** Returns `undefined` if the receiver takes no new senders. The joiner ends by calling `Stream.joinerGone`. */
  joinerFor(stream: Stream, receiver: ReceiverPort, window: number): Joiner | undefined;
}

/**
 * A sender of another router, under one local name, with all the ways to it that are on offer.
 * It keeps the first way for as long as that works, so a later offer can never take a stream over.
 */
export class Stream implements Bindable {
  readonly id: Id;
  readonly serial: number;
  readonly traits: number;
  /** `'suspect'` once a way has failed: the others may have failed with it, and are probed before they are used. */
  private state: 'sound' | 'suspect' | 'ended' = 'sound';
  private readonly offers = new Set<Offer>();
  private joiners: Map<ReceiverPort, Joiner> | undefined;
  /** Receivers whose way was withdrawn. Each counts as wanting the stream, even one that is draining. */
  private orphans: Set<ReceiverPort> | undefined;
  /** The way that local receivers join. */
  private joined: Offer | undefined;
  /** The way that is passed on. It differs from `joined` only if that is on a link that does not relay. */
  private offering: Offering<Offer> | undefined;
  private probing: Offer | undefined;
  /** Spares whose probes wait for a peer that has stopped answering. */
  private unanswered: Set<Offer> | undefined;
  /** Present while receivers join by an offer that is no part of a search. */
  private joining: Progress | undefined;
  /** Whether its first offer was no part of a search. */
  private cameEarly = false;
  private listed = false;
  /** Present while a neighbour's stream is on offer here and not yet answered, if a bridge may want to know. */
  private searchWaiters: (() => void)[] | undefined;

  /** `unused` is called when it has neither offers nor receivers. */
  constructor(
    private readonly context: StreamContext,
    { id, serial, traits }: StreamName,
    private readonly unused: (stream: Stream) => void,
  ) {
    this.id = id;
    this.serial = serial;
    this.traits = traits;
  }

  has(offer: Offer): boolean {
    return this.offers.has(offer);
  }

  /**
   * With `searching`, its sender is looking for receivers. If the stream came first by another way, such as a link that
   * is being made, the search waits until the receivers on and below that way have joined.
   */
  add(offer: Offer, searching: boolean): void {
    const { turns } = this.context;
    const first = this.offers.add(offer).size === 1;
    if (searching && this.cameEarly) this.joined?.probe(true);
    if (searching || !first || this.joining) return this.choose(searching);
    this.cameEarly = true;
    const joining = (this.joining = new Progress());
    const job = joining.begin();
    const joined = (): void => {
      this.joining = undefined;
      joining.finish(job);
    };
    turns.after(
      () => this.choose(),
      joined,
      () => joining.excuse(job),
    );
  }

  awaitJoining(): void {
    if (this.joining) this.context.turns.waitFor(this.joining, () => undefined);
  }

  remove(offer: Offer, ended: boolean): void {
    this.offers.delete(offer);
    if (!ended && offer.inUse && this.joiners?.size) this.awaitMove(offer);
    if (offer === this.joined || offer === this.relayed) {
      if (this.state !== 'ended') this.state = ended ? 'ended' : 'suspect';
      if (offer === this.joined && this.state !== 'ended') this.orphanReceivers();
      if (offer === this.joined || ended) this.joined = undefined;
      if (offer === this.relayed || ended) this.stopOffering();
    }
    this.choose();
    this.tidy();
  }

  /** One of the ways has stalled, or works again. */
  reconsider(): void {
    this.offering?.setStalled(this.offering.upstream.stalled);
    this.choose();
  }

  /** Binds a local receiver that matches, unless it is bound already or cannot be. */
  bind(receiver: ReceiverPort): void {
    const { context, joined } = this;
    const duplex = (this.traits & Traits.duplex) !== 0;
    if (!joined || this.joiners?.has(receiver) || receiver.duplex !== duplex || receiver.id.scope === 'local')
      return;
    const joiner = context.joinerFor(this, receiver, joined.window);
    if (!joiner) return;
    (this.joiners ??= new Map()).set(receiver, joiner);
    // A receiver of another type still joins. It is refused, and so both routers raise the fault.
    joiner.join(joined);
    const clash = typeClash(this.id, receiver.id);
    if (clash) context.port.fault(clash);
  }

  afterSearch(then: () => void): boolean {
    return this.searchWaiters?.push(then) !== undefined;
  }

  /** With `rebind`, the receiver was cut off, and may start afresh if there is a way. */
  joinerGone(receiver: ReceiverPort, rebind: boolean): void {
    this.joiners?.delete(receiver);
    this.release(receiver);
    if (rebind) this.bind(receiver);
    this.tidy();
  }

  /** Asks the sender to finish with every local receiver. A bridge chooses its own time. */
  drain(): void {
    for (const joiner of [...(this.joiners?.values() ?? [])]) if (!joiner.passes) joiner.drain();
  }

  private get relayed(): Offer | undefined {
    return this.offering?.upstream;
  }

  /** A stall may have begun the move away from an offer. Its withdrawal waits for that too, by probes that follow the joins. */
  private awaitMove(from: Offer): void {
    const [candidate = this.probing] = this.unanswered ?? [];
    if (!candidate && from === this.joined) return;
    this.context.turns.after(
      () => candidate?.probe(false),
      () => this.joined?.probe(false),
    );
  }

  /** Looks for a way, if it has none or only a stalled one. */
  private choose(searching = false): void {
    // A probe that has run into a stalled link must not keep the other spares from being tried.
    if (this.state === 'ended' || (this.probing && !this.probing.stalled)) return;
    let best: Offer | undefined;
    for (const offer of this.offers) {
      if (this.improves(offer) && !this.unanswered?.has(offer) && (!best || rank(offer) < rank(best)))
        best = offer;
    }
    if (!best || (this.probing && best.stalled)) return;
    if (this.state === 'sound' && !this.joined?.stalled) return this.adopt(best, searching);

    // The probe follows the offer to its origin. A router on the way that has lost the stream withdraws its
    // offer before it answers, so a dead way is never passed on, and there is no storm of ever longer ones.
    const candidate = best;
    this.probing = candidate;
    const decide = (): void => {
      if (this.probing === candidate) this.probing = undefined;
      this.unanswered?.delete(candidate);
      if (this.offers.has(candidate) && this.state !== 'ended' && this.improves(candidate))
        this.adopt(candidate);
      this.choose();
    };
    const tryAnother = (): void => {
      if (this.probing !== candidate) return;
      this.probing = undefined;
      (this.unanswered ??= new Set()).add(candidate);
      this.choose();
    };
    // The spare may have come after the failure, and sweeps must still wait for the move.
    const { healer, turns } = this.context;
    healer.repair(() => turns.after(() => candidate.probe(false), decide, tryAnother));
  }

  private improves(offer: Offer): boolean {
    const replaces = (current: Offer | undefined): boolean =>
      !current || (current.stalled && !offer.stalled && !offer.link.interrupted);
    return replaces(this.joined) || (offer.link.terms.relay && replaces(this.relayed));
  }

  private adopt(offer: Offer, searching = false): void {
    const { context, joined, relayed } = this;
    this.state = 'sound';
    if (offer.link.terms.relay && (!relayed || relayed.stalled)) {
      this.stopOffering();
      this.passOn(offer, searching);
    }
    if (joined && !joined.stalled) return;
    this.joined = offer;
    for (const receiver of this.orphans ?? []) this.release(receiver);
    for (const joiner of this.joiners?.values() ?? []) joiner.join(offer);
    for (const receiver of context.port.receiversOf(this.id)) this.bind(receiver);
    if (offer.firstHand) context.observation.current?.streamAdopted(this, offer.link);
    this.setListed(true);
  }

  private passOn(offer: Offer, searching: boolean): void {
    const { offerings, observation, turns } = this.context;
    const offering = (this.offering = new Offering(offer));
    if (offer.firstHand && observation.current) {
      const waiters: (() => void)[] = (this.searchWaiters = []);
      const found = (): void => {
        if (this.searchWaiters === waiters) this.searchWaiters = undefined;
        for (const then of waiters) then();
      };
      turns.within(() => offerings.add(offering, searching), found);
    } else {
      offerings.add(offering, searching);
    }
    offering.setStalled(offer.stalled);
  }

  private orphanReceivers(): void {
    this.orphans = this.joiners && new Set(this.joiners.keys());
    for (const receiver of this.orphans ?? []) this.context.adverts.count(receiver, 1);
  }

  private release(receiver: ReceiverPort): void {
    if (this.orphans?.delete(receiver)) this.context.adverts.count(receiver, -1);
  }

  private stopOffering(): void {
    if (this.offering) this.context.offerings.withdraw(this.offering, this.state === 'ended');
    this.offering = undefined;
  }

  private tidy(): void {
    const unused = this.offers.size === 0 && !this.joiners?.size;
    if (unused) this.unused(this);
    if (unused || this.state === 'ended') this.setListed(false);
  }

  private setListed(listed: boolean): void {
    if (listed === this.listed || this.traits & Traits.transient) return;
    this.listed = listed;
    this.context.port[listed ? 'list' : 'unlist']('send', this.id);
  }
}

/** Lower is better: a working link, then one that relays, then the shorter path. */
function rank({ link, path, stalled }: Offer): number {
  return (link.interrupted || stalled ? 2 ** 21 : 0) + (link.terms.relay ? 0 : 2 ** 20) + path.length;
}
