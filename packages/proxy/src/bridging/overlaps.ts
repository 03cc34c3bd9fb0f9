import type { Id } from '@chanmesh/router';
import type { Clock } from '@chanmesh/router/base';
import type { ReceiverPort } from '@chanmesh/router/extension';
import type { StreamName } from '../routing/observer.js';
import { Traits } from '../wire/ops.js';
import { Overlap } from './overlap.js';

/** One with no route is forgotten between one and two of these after its last use, or sooner in a crowd. */
const SWEEP_INTERVAL = 30_000;
const CROWD = 32_768;

/** The overlaps of a bridged router. `undefined` as the receiver stands for all those that it relays to. */
export class Overlaps {
  private readonly byKey = new Map<string, Overlap>();
  private crowd = CROWD;
  private cancelSweep: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly routesChanged: (serial: number) => void,
  ) {}

  find(receiver: ReceiverPort | undefined, serial: number, id: Id): Overlap | undefined {
    return this.byKey.size > 0 ? this.byKey.get(keyOf(receiver, serial, id)) : undefined;
  }

  get(receiver: ReceiverPort | undefined, serial: number, id: Id): Overlap {
    const key = keyOf(receiver, serial, id);
    let overlap = this.byKey.get(key);
    if (overlap) return overlap;
    if (this.byKey.size >= this.crowd) this.sweep();
    this.byKey.set(key, (overlap = new Overlap(() => this.routesChanged(serial))));
    this.sweepLater();
    return overlap;
  }

  openRoute(receiver: ReceiverPort | undefined, { serial, id, traits }: StreamName): Overlap | undefined {
    if (traits & (Traits.system | Traits.duplex)) return undefined;
    const overlap = this.get(receiver, serial, id);
    overlap.openRoute();
    return overlap;
  }

  clear(): void {
    this.cancelSweep?.();
    this.cancelSweep = undefined;
    this.byKey.clear();
  }

  private sweepLater(): void {
    const sweep = (): void => {
      this.cancelSweep = undefined;
      this.sweep();
      if (this.byKey.size > 0) this.sweepLater();
    };
    this.cancelSweep ??= this.clock.after(SWEEP_INTERVAL, sweep, true);
  }

  private sweep(): void {
    let routed = 0;
    for (const [key, overlap] of this.byKey) {
      if (overlap.linked) routed++;
      if (!overlap.takeUse() && !overlap.linked) this.byKey.delete(key);
    }
    this.crowd = this.byKey.size + Math.max(CROWD, routed);
  }
}

function keyOf(receiver: ReceiverPort | undefined, serial: number, id: Id): string {
  return `${receiver?.key ?? ''} ${serial} ${id.toString()}`;
}
