import type { PeerLink } from '../changes/peer-link.js';
import type { Upstream } from './branch.js';
import type { OffersOut } from './offers-out.js';

/** A stream as this router passes it on from one upstream. A new upstream means a new offering. */
export class Offering<From extends Upstream = Upstream> {
  private readonly offers = new Map<PeerLink, { readonly out: OffersOut; readonly label: number }>();
  private stalled = false;

  constructor(readonly upstream: From) {}

  /** The links that it is on offer to. */
  links(): PeerLink[] {
    return [...this.offers.keys()];
  }

  offerTo(out: OffersOut, wanted: boolean, searching = false): void {
    const label = this.offers.has(out.link) ? undefined : out.offer(this, wanted, searching);
    if (label === undefined) return;
    this.offers.set(out.link, { out, label });
    if (this.stalled) out.link.send(0, { op: 'stalled', label, on: true });
  }

  /** Tells the routers further down, since one of them may have a spare way when this one has none. */
  setStalled(on: boolean): void {
    if (on === this.stalled) return;
    this.stalled = on;
    for (const [link, { label }] of this.offers) link.tell(0, { op: 'stalled', label, on }, 'optional');
  }

  withdrawFrom(link: PeerLink, ended: boolean): void {
    const offer = this.offers.get(link);
    this.forget(link);
    offer?.out.withdraw(offer.label, ended);
  }

  forget(link: PeerLink): void {
    this.offers.delete(link);
  }
}
