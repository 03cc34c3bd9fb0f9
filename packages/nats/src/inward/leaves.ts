import type { Inlet } from '@chanmesh/proxy/extension';
import type { Site } from '../site.js';
import { Budget } from './budget.js';
import { Inbox, type Parcel, type Taker } from './inbox.js';

interface Way {
  readonly inlet: Inlet;
  readonly inbox: Inbox;
  usedLately: boolean;
}

/** An inlet that was not used between two sweeps is closed. Milliseconds. */
const SWEEP_INTERVAL = 1000;
const MAX_INLETS = 250_000;

/** Passes messages from NATS on to the router's leaves, in one stream for each id that is in use. */
export class Leaves implements Taker {
  readonly budget: Budget;
  private readonly ways = new Map<string, Way>();
  private cancelSweep: (() => void) | undefined;

  constructor(private readonly site: Site) {
    this.budget = new Budget(site);
  }

  add(parcel: Parcel): void {
    const { site, ways } = this;
    const { id } = parcel.from;
    const key = id.type === undefined ? ` ${id.toString()}` : JSON.stringify([id.type, id.toString()]);
    let way = ways.get(key);
    if (!way) {
      if (!site.gateway.relays) return;
      if (ways.size >= MAX_INLETS) {
        const why = `from NATS had to be dropped, as ${MAX_INLETS} other ids were being relayed`;
        return site.losses.add('ERR_LIMIT', id, 1, why);
      }
      const inlet = site.gateway.openInlet(id);
      ways.set(key, (way = { inlet, inbox: new Inbox(site, inlet, this.budget), usedLately: true }));
      this.sweepLater();
    }
    way.usedLately = true;
    way.inbox.add(parcel);
  }

  async emptied(): Promise<void> {
    await Promise.all([...this.ways.values()].map(({ inbox }) => inbox.emptied()));
  }

  close(): void {
    this.cancelSweep?.();
    for (const { inlet, inbox } of this.ways.values()) {
      inbox.close();
      inlet.close();
    }
    this.ways.clear();
  }

  private sweepLater(): void {
    const sweep = (): void => {
      this.cancelSweep = undefined;
      for (const [key, way] of this.ways) {
        if (!way.usedLately && way.inbox.empty && way.inlet.quiet && this.ways.delete(key)) way.inlet.close();
        way.usedLately = false;
      }
      if (this.ways.size > 0) this.sweepLater();
    };
    this.cancelSweep ??= this.site.port.clock.after(SWEEP_INTERVAL, sweep, true);
  }
}
