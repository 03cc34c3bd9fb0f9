import { type SimLink, STALL } from '../actors/link.js';
import type { SimReceiver } from '../actors/receiver.js';
import type { SimWatcher } from '../actors/state.js';
import type { Span } from '../stage.js';
import type { World } from '../world.js';
import type { Outlook, Pairing } from './outlook.js';

/** `settled()`, `drain()` and a watcher's `ready` pass over a link that is absent. This says what that costs a receiver, from one origin. */
export class PassedOver {
  constructor(
    private readonly world: World,
    private readonly outlook: Outlook,
  ) {}

  /** Until this time the origin need not know of a new receiver, although that has settled. */
  unknownUntil(pairing: Pairing<SimReceiver>): number {
    const { attachedAt, settling } = pairing.taker;
    if (attachedAt < this.world.round.start) return 0;
    const absences = this.absencesBetween(pairing, settling);
    return absences.length === 0 ? 0 : this.caughtUpAfter(Math.max(...absences.map(({ until }) => until)));
  }

  /** Whether the receiver's drain may have ended while messages of the origin were stuck. */
  strands(pairing: Pairing<SimReceiver>): boolean {
    const { draining } = pairing.taker;
    return draining !== undefined && this.absencesBetween(pairing, draining).length > 0;
  }

  /** Whether a watcher may have been ready without the origin's entries. */
  skips(pairing: Pick<Pairing<SimWatcher>, 'taker' | 'name'>): boolean {
    return this.absencesBetween(pairing, pairing.taker.loading).length > 0;
  }

  /** The absences of links during a wait, if they left the origin no way to the receiver. */
  private absencesBetween(
    { taker, name }: Pick<Pairing<SimReceiver | SimWatcher>, 'taker' | 'name'>,
    wait: Span,
  ): Span[] {
    const during = (link: SimLink): Span[] =>
      link.silences.filter(
        ({ from, until }) => Math.max(from + STALL, wait.from) <= Math.min(until, wait.until),
      );
    const absent = this.world.links.filter((link) => during(link).length > 0);
    return absent.length > 0 && this.outlook.needs(absent, taker.node, name) ? absent.flatMap(during) : [];
  }

  /** News needs two round trips of the longest way that there can be, and other silences can hold it up. */
  private caughtUpAfter(back: number): number {
    const { links, nodes } = this.world;
    const latencies = links.map(({ spec }) => spec.latency).sort((a, b) => b - a);
    const flight = 8 * latencies.slice(0, nodes.length - 1).reduce((sum, latency) => sum + latency, 0);
    const silences = links.flatMap((link) => link.silences).sort((a, b) => a.from - b.from);
    let time = back + flight;
    for (const { from, until } of silences)
      if (from < time && until < Infinity) time = Math.max(time, until + flight);
    return time;
  }
}
