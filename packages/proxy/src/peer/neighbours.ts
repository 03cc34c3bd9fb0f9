import type { RouterStats } from '@chanmesh/router';
import { ChanmeshError, type Clock } from '@chanmesh/router/base';
import type { RouterPort } from '@chanmesh/router/extension';
import type { Runtime } from '../changes/runtime.js';
import type { LinkRouting, RoutingTables } from '../routing/link-routing.js';
import type { Greeting } from '../wire/greeting.js';
import { Neighbour, type NeighbourContext, type NeighbourSetup } from './neighbour.js';

/** How many neighbours are told the whole namespace unasked. Telling all would cost a hub the square of its clients. */
const MAX_SEEING_NAMESPACE = 16;
const TOTALS = ['controlSent', 'bytesSent', 'bytesReceived'] as const;

/** A router's links: where a new one is attached, and all are counted and closed. */
export class Neighbours {
  readonly clock: Clock;
  private readonly context: NeighbourContext;
  private readonly linked = new Map<Neighbour, LinkRouting>();
  private readonly closeHooks = new Set<() => Promise<void>>();
  /** Of the links that are over. */
  private readonly totals = { controlSent: 0, bytesSent: 0, bytesReceived: 0 };
  private made = 0;
  private seeingNamespace = 0;

  constructor(
    runtime: Runtime,
    private readonly port: RouterPort,
    tables: RoutingTables,
    bus: NeighbourContext['bus'],
    readonly greeting: Greeting,
  ) {
    this.clock = runtime.clock;
    this.context = {
      ...{ ...runtime, port, tables, bus },
      joined: (neighbour, routing) => this.linked.set(neighbour, routing),
      left: (neighbour) => {
        const traffic = neighbour.traffic();
        this.linked.delete(neighbour);
        if (neighbour.seesNamespace) this.seeingNamespace--;
        for (const key of TOTALS) this.totals[key] += traffic[key];
      },
    };
  }

  /** Oldest first. */
  all(): Neighbour[] {
    return [...this.linked.keys()];
  }

  routings(): LinkRouting[] {
    return [...this.linked.values()];
  }

  attach(setup: NeighbourSetup): Neighbour {
    this.checkOpen();
    const { turns } = this.context;
    const seesNamespace = this.seeingNamespace < MAX_SEEING_NAMESPACE;
    if (seesNamespace) this.seeingNamespace++;
    const neighbour = new Neighbour(this.context, setup, ++this.made, seesNamespace);
    const ready = turns.beginChange();
    turns.change(() => neighbour.start(ready));
    return neighbour;
  }

  reportError(error: Error, url?: string): void {
    this.port.announce('connError', url === undefined ? { error } : { error, url });
  }

  /** Has `router.close` call `hook` once the senders have closed, unless the result is called first. */
  onClose(hook: () => Promise<void>): () => void {
    this.checkOpen();
    this.closeHooks.add(hook);
    return () => this.closeHooks.delete(hook);
  }

  count(stats: RouterStats): void {
    stats.links += this.linked.size;
    for (const key of TOTALS) stats[key] += this.totals[key];
    for (const neighbour of this.linked.keys()) {
      const traffic = neighbour.traffic();
      for (const key of [...TOTALS, 'routes'] as const) stats[key] += traffic[key];
    }
  }

  /** Never rejects: what a link leaves behind is raised as a fault. */
  async close(): Promise<void> {
    const hooks = [...this.closeHooks].map(async (hook) => hook());
    await Promise.allSettled([...hooks, ...this.all().map((neighbour) => neighbour.close())]);
  }

  checkOpen(): void {
    if (this.port.closed)
      throw new ChanmeshError('ERR_CLOSED', 'The router is closed. Create a new one to link.');
  }
}
