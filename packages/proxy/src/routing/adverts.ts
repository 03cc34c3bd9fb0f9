import type { Id } from '@chanmesh/router';
import { isSystemId, type ReceiverPort } from '@chanmesh/router/extension';
import { Wants } from '../wire/ops.js';
import type { Advert } from './advert.js';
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

type Counts = Map<string, { readonly id: Id; count: number }>;

/** What this router wants, and the telling of it to each neighbour. */
export class Adverts {
  private readonly adverts = new Set<Advert>();
  private readonly receivers: Counts = new Map();
  private readonly servers: Counts = new Map();
  /** By flag of `wants`, the receivers on system ids that call for it. */
  private readonly watchers = new Map<number, number>();
  private relayingLinks = 0;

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

  refreshAll(): void {
    for (const advert of this.adverts) this.refresh(advert);
  }

  refresh(advert: Advert): void {
    const { link } = advert;
    let flags = this.observation.current?.wantsOn(link) ?? 0;
    for (const [flag, count] of this.watchers) if (count > 0) flags |= flag;
    if (link.relays && this.relayingLinks > 1) flags |= Wants.allOffers;
    // Sweeps pass by a router with one link, so it says so only once it has finished healing.
    if (this.adverts.size === 1 && this.healer.idle) flags |= Wants.soleLink;
    if (link.handingOver) flags |= Wants.soleLink | Wants.moving;
    advert.refresh(
      flags,
      () => idsIn(this.receivers),
      () => idsIn(this.servers),
    );
  }

  /** The ids of this router's servers, or of its other receivers. */
  ids(ofServers: boolean): Id[] {
    const { receivers, servers } = this;
    if (ofServers) return idsIn(servers);
    return [...receivers].flatMap(([text, { id, count }]) =>
      count > (servers.get(text)?.count ?? 0) ? id : [],
    );
  }

  refilter(advert: Advert): void {
    advert.refilter(idsIn(this.receivers), idsIn(this.servers));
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
      const on = change > 0;
      if (tally(this.receivers, id, change))
        for (const advert of this.adverts) if (advert.update(id, on)) this.refresh(advert);
      if (duplex && tally(this.servers, id, change))
        for (const advert of this.adverts) advert.updateServer(id, on);
    }
  }
}

/** Returns whether the id has come or gone. */
function tally(counts: Counts, id: Id, change: 1 | -1): boolean {
  const entry = counts.get(id.toString());
  if (!entry) counts.set(id.toString(), { id, count: 1 });
  return !entry || ((entry.count += change) === 0 && counts.delete(id.toString()));
}

function idsIn(counts: Counts): Id[] {
  return Array.from(counts.values(), ({ id }) => id);
}
