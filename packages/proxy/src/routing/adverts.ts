import type { Id } from '@chanmesh/router';
import { isSystemId, type ReceiverPort } from '@chanmesh/router/extension';
import { Wants } from '../wire/ops.js';
import type { Advert, Wanted } from './advert.js';
import type { Observation } from './observer.js';

/** The flag of `wants` that a receiver on each system id calls for. */
const SYSTEM_WANTS: Readonly<Record<string, number>> = {
  pub: Wants.allOffers,
  unpub: Wants.allOffers,
  sub: Wants.interests,
  unsub: Wants.interests,
  log: Wants.logs,
  fault: Wants.logs,
};

/** What this router wants, and the telling of it to each neighbour. */
export class Adverts {
  private readonly adverts = new Set<Advert>();
  private readonly wanted = new Map<string, Wanted>();
  /** By flag of `wants`, the receivers on system ids that call for it. */
  private readonly watchers = new Map<number, number>();
  private relayingLinks = 0;
  private listening = false;

  constructor(
    private readonly healer: { readonly idle: boolean },
    private readonly observation: Observation,
  ) {}

  /** Tells the other neighbours what the new link changes. `refresh` starts its own advert. */
  addLink(advert: Advert): void {
    const { relay } = advert.link.terms;
    this.adverts.add(advert);
    if (relay) this.relayingLinks++;
    if (this.adverts.size <= 2 || (relay && this.relayingLinks === 2)) this.refreshAll();
  }

  deleteLink(advert: Advert): void {
    if (this.adverts.delete(advert) && advert.link.terms.relay) this.relayingLinks--;
  }

  /** The router has a listener, or has had one. */
  noteListener(): void {
    if (this.listening) return;
    this.listening = true;
    this.refreshAll();
  }

  refreshAll(): void {
    for (const advert of this.adverts) this.refresh(advert);
  }

  refresh(advert: Advert): void {
    const { link } = advert;
    let flags = this.observation.current?.wantsOn(link) ?? 0;
    for (const [flag, count] of this.watchers) if (count > 0) flags |= flag;
    if (link.relays && this.relayingLinks > 1) flags |= Wants.allOffers;
    // Sweeps pass by a router with one link, so it says so only once it has finished healing. A leaf that has
    // moved has said so all along, and its new hub's bridge must not let go of it for a moment.
    if (this.adverts.size === 1 && (this.healer.idle || advert.says(Wants.soleLink))) flags |= Wants.soleLink;
    if (this.listening && link.terms.version > 1) flags |= Wants.listens;
    if (link.moving) flags |= Wants.moving;
    if (link.handingOver) flags |= Wants.soleLink | Wants.moving;
    advert.refresh(flags, () => this.wanted.values());
  }

  /** The ids of this router's servers, or of its other receivers. */
  ids(ofServers: boolean): Id[] {
    return [...this.wanted.values()].flatMap(({ id, receivers, servers }) =>
      (ofServers ? servers : receivers) > 0 ? id : [],
    );
  }

  refilter(advert: Advert): void {
    for (const wanted of this.wanted.values()) advert.refilter(wanted);
    this.refresh(advert);
  }

  /** Call with 1 when a receiver has attached, and with -1 when it has detached. */
  count({ id, duplex }: ReceiverPort, change: 1 | -1): void {
    if (isSystemId(id)) {
      const flag = SYSTEM_WANTS[id.value];
      if (!flag || (flag === Wants.logs && id.scope === 'local')) return;
      this.watchers.set(flag, (this.watchers.get(flag) ?? 0) + change);
      this.refreshAll();
    } else if (id.scope !== 'local') {
      const key = id.toString();
      const wanted = this.wanted.get(key) ?? { id, receivers: 0, servers: 0 };
      const count = (wanted[duplex ? 'servers' : 'receivers'] += change);
      if (wanted.receivers + wanted.servers > 0) this.wanted.set(key, wanted);
      else this.wanted.delete(key);
      if (count !== (change > 0 ? 1 : 0)) return;
      for (const advert of this.adverts) if (advert.update(wanted)) this.refresh(advert);
    }
  }
}
