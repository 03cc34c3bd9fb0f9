import { isSystemId, type SenderPort } from '@chanmesh/router/extension';
import { Status } from '../../wire/ops.js';
import type { Topology } from '../relay/topology.js';
import type { BusLink } from '../shared/bus-link.js';
import type { Publisher } from '../shared/publisher.js';
import type { Tables } from '../shared/role.js';
import { Fallback } from './fallback.js';
import { StreamOutlet } from './stream-outlet.js';
import type { BusTap } from './tap.js';

/** All that the bus does for bridges and for routers of protocol 1. The rest of it only says here what has happened. */
export class Compat {
  readonly fallback: Fallback;
  private readonly outlet: StreamOutlet;

  /** `foreignChanged` is called when one of those may have come in reach, or left it. */
  constructor(
    private readonly tables: Pick<Tables, 'port' | 'links' | 'gaps'>,
    publisher: Publisher,
    private readonly foreignChanged: () => void,
  ) {
    this.fallback = new Fallback(tables.links);
    this.outlet = new StreamOutlet(this.fallback, tables.port.bus, publisher, tables.gaps.buffers);
  }

  get bridges(): BusTap[] {
    return [...this.outlet.taps];
  }

  get anyBridge(): boolean {
    return this.outlet.taps.size > 0;
  }

  /** Whether receivers may lie behind the link whose interests the bus does not know. */
  hidesInterests({ status }: BusLink): boolean {
    return this.fallback.foreign || status.peerSays(Status.bridged);
  }

  onPromoted(topology: Topology): void {
    this.apply(this.fallback.follow(topology));
  }

  /** A link has come or gone, or its peer's status has changed. */
  onLink(link: BusLink): void {
    const old = link.link.terms.version === 1;
    this.apply(
      old
        ? this.fallback.count('oldPeers', link.link.state === 'closed' ? -1 : 1)
        : this.fallback.update(link),
    );
  }

  /** The graph has changed, or a buffer has begun to keep. */
  review(): void {
    this.apply(this.fallback.review(false));
  }

  setBridge(tap: BusTap, on: boolean): void {
    this.outlet.taps[on ? 'add' : 'delete'](tap);
    this.apply(this.fallback.count('bridges', on ? 1 : -1));
    this.outlet.tapWaiters.wake();
  }

  onSender(sender: SenderPort): void {
    if (sender.broadcast && sender.transient && !isSystemId(sender.id)) this.outlet.holdBack(sender);
  }

  private apply(changed: boolean): void {
    const { fallback, outlet } = this;
    outlet.noteBypasses();
    if (!changed) return;
    if (fallback.on || this.anyBridge) this.tables.port.bus.setOutlet(outlet);
    this.tables.port.bus.routesChanged();
    this.foreignChanged();
  }
}
