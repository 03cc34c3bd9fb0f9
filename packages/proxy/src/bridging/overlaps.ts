import type { Id } from '@chanmesh/router';
import type { ReceiverPort } from '@chanmesh/router/extension';
import type { Mesh } from '../mesh/mesh.js';
import { Traits } from '../mesh/ops.js';
import type { Offer } from '../routing/offer.js';
import { Overlap } from './overlap.js';

/** One with no route is forgotten between one and two of these after its last use, or sooner in a crowd. */
const SWEEP_INTERVAL = 30_000;
const CROWD = 32_768;

/** The overlaps of a bridged router. `undefined` as the receiver stands for all those that it relays to. */
export class Overlaps {
  private readonly byKey = new Map<string, Overlap>();
  private crowd = CROWD;
  private cancelSweep: (() => void) | undefined;

  constructor(private readonly mesh: Mesh) {}

  find(receiver: ReceiverPort | undefined, serial: number, id: Id): Overlap | undefined {
    return this.byKey.size > 0 ? this.byKey.get(keyOf(receiver, serial, id)) : undefined;
  }

  get(receiver: ReceiverPort | undefined, serial: number, id: Id): Overlap {
    const key = keyOf(receiver, serial, id);
    let overlap = this.byKey.get(key);
    if (overlap) return overlap;
    if (this.byKey.size >= this.crowd) this.sweep();
    this.byKey.set(key, (overlap = new Overlap(this, serial)));
    this.sweepLater();
    return overlap;
  }

  openRoute(receiver: ReceiverPort | undefined, { serial, id, traits }: Offer): Overlap | undefined {
    if (traits & (Traits.system | Traits.duplex)) return undefined;
    const overlap = this.get(receiver, serial, id);
    overlap.openRoute();
    return overlap;
  }

  routesChanged(serial: number): void {
    for (const { events } of this.mesh.gateways) events.routesChanged(serial);
  }

  clear(): void {
    this.cancelSweep?.();
    this.byKey.clear();
  }

  private sweepLater(): void {
    const sweep = (): void => {
      this.cancelSweep = undefined;
      this.sweep();
      if (this.byKey.size > 0) this.sweepLater();
    };
    this.cancelSweep ??= this.mesh.clock.after(SWEEP_INTERVAL, sweep, true);
  }

  private sweep(): void {
    let routed = 0;
    for (const [key, overlap] of this.byKey) {
      if (overlap.linked) routed++;
      else if (!overlap.usedLately) this.byKey.delete(key);
      overlap.usedLately = false;
    }
    this.crowd = this.byKey.size + Math.max(CROWD, routed);
  }
}

function keyOf(receiver: ReceiverPort | undefined, serial: number, id: Id): string {
  return `${receiver?.key ?? ''} ${serial} ${id.toString()}`;
}
