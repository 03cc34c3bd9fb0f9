import type { Clock } from '@chanmesh/router/base';
import { Roles } from '../wire/ops.js';
import type { Neighbour } from './neighbour.js';

// In milliseconds.
const LOOK_EVERY = 10;
/** Diallers are given up on when none is seeking or has moved, and no message has crossed, for this long; and after `LONGEST`. */
const IDLE = 1200;
const LONGEST = 5000;

export interface FarewellHost {
  readonly clock: Clock;
  /** All the router's links. */
  all(): Neighbour[];
  /** Whether nothing more can be published here, and all that was went in runs. */
  atRest(): boolean;
  /** How many receiving clients of the hub before this one have yet to come back. */
  stillAway(): number;
  /** How many receiving clients had no connection when the router began to close. */
  abandoned(): number;
}

/**
 * The time that closing listeners give their diallers. First those that can, move to another hub. Then the others stop
 * sending, and learn how many will be back, so that the next hub knows whom to wait for.
 */
export class Farewell {
  readonly done: Promise<void>;
  private readonly links = new Set<Neighbour>();
  /** Those that had receivers, and have not closed in good order. */
  private readonly receiving = new Set<Neighbour>();
  private stage: 'moving' | 'stopping' | 'over' = 'moving';
  private waited = 0;
  private idle = 0;
  private activity = 0;
  private resolve!: () => void;
  private cancel: (() => void) | undefined;

  constructor(private readonly host: FarewellHost) {
    this.done = new Promise((resolve) => (this.resolve = resolve));
  }

  /** Whether more links can still join. */
  get open(): boolean {
    return this.stage === 'moving';
  }

  /** `others`: the mesh may have another hub. */
  add(links: readonly Neighbour[], others: boolean): void {
    for (const link of links) {
      this.links.add(link);
      if (link.roles & Roles.receives) this.receiving.add(link);
      void link.closed.then((error) => error !== undefined || link.silent || this.receiving.delete(link));
      link.parting.announce(others);
    }
    this.cancel ??= this.host.clock.after(0, () => this.look());
  }

  end(): void {
    this.stage = 'over';
    this.cancel?.();
    this.resolve();
  }

  private look(): void {
    const live = [...this.links].filter(({ state, silent }) => state !== 'closed' && !silent);
    const awaited = this.stage === 'moving' ? ['deciding', 'moved'] : ['stopping'];
    const pending = live.filter(({ parting }) => awaited.includes(parting.answer));
    const activity = [...this.links].reduce((sum, link) => sum + link.messages, pending.length);
    const pause = LOOK_EVERY * (1 + (this.links.size >> 9));
    const seeking = pending
      .filter(({ parting }) => parting.answer === 'deciding')
      .map(({ link }) => link.liveness);
    for (const liveness of seeking) liveness.expect();
    const busy = activity !== this.activity || seeking.some(({ presence }) => presence === 'present');
    this.idle = busy ? 0 : this.idle + pause;
    this.activity = activity;
    if (pending.length === 0 || this.idle >= IDLE || this.waited >= LONGEST) {
      const returning = live.filter(
        ({ parting, state }) => parting.answer === 'returning' && state === 'open',
      );
      if (this.stage === 'stopping' || returning.length === 0) return this.end();
      this.stop(returning);
    }
    this.waited += pause;
    this.cancel = this.host.clock.after(pause, () => this.look());
  }

  private stop(returning: readonly Neighbour[]): void {
    const { host } = this;
    const count = (role: number): number => returning.filter(({ roles }) => roles & role).length;
    const expected = new Set(returning);
    const accounted = (link: Neighbour): boolean =>
      expected.has(link)
        ? !link.onCycle
        : link.state === 'closed' || (!(link.roles & Roles.publishes) && link.isLeaf);
    const whole = host.atRest() && host.all().every(accounted);
    const receivers = count(Roles.receives) + host.stillAway();
    const mute = [...this.receiving].filter(({ parting }) => parting.answer === 'deciding');
    const absent = Math.max(mute.length, host.abandoned());
    const terms = { whole, receivers, publishers: count(Roles.publishes), absent };
    this.stage = 'stopping';
    this.waited = Math.min(this.waited, LONGEST - IDLE);
    this.idle = 0;
    for (const { parting } of returning) parting.stop(terms);
  }
}
