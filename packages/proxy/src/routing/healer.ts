import { Progress } from '../changes/outstanding.js';
import type { PeerLink } from '../changes/peer-link.js';
import { randomNumber, type Runtime } from '../changes/runtime.js';
import { onlyOnce } from '../changes/turns.js';
import { Wants } from '../wire/ops.js';

/** A sweep that met a failing link is repeated, up to this many rounds in all. */
const ROUNDS = 3;

/**
 * Decides, without a timer, when a broken route is beyond repair. A sweep floods the mesh, and each router answers
 * once its own repairs are done. It crosses every link that could be part of another way, so it also waits for
 * routers that have yet to notice the failure. A route that has not moved by then never will.
 */
export class Healer {
  private readonly links = new Set<PeerLink>();
  /** Those whose peers have other links. */
  private readonly onward = new Set<PeerLink>();
  private readonly repairs = new Progress();
  private readonly sweeps = new Set<number>();

  /** `rested` is called when it may have become `idle`. */
  constructor(
    private readonly runtime: Runtime,
    private readonly rested: () => void,
  ) {}

  get idle(): boolean {
    return this.repairs.idle && this.sweeps.size === 0;
  }

  addLink(link: PeerLink): void {
    this.links.add(link);
    this.onward.add(link);
  }

  /** The peer's `wants` has changed. */
  review(link: PeerLink): void {
    if (link.wants(Wants.soleLink)) this.onward.delete(link);
    else if (this.links.has(link)) this.onward.add(link);
  }

  deleteLink(link: PeerLink): void {
    this.links.delete(link);
    this.onward.delete(link);
  }

  /** Whether no route over `link` could go any other way. */
  isOnlyWay(link: PeerLink): boolean {
    return (
      (link.wants(Wants.soleLink) && !link.wants(Wants.moving)) ||
      this.links.size === Number(this.links.has(link))
    );
  }

  /** Runs `step`, which makes streams move, and `then` when they have. It must not wait for a sweep. */
  repair(step: () => void, then: () => void = () => undefined, almost?: () => void): void {
    const { repairs } = this;
    const job = repairs.begin();
    const done = (): void => {
      repairs.finish(job);
      // `then` may start a sweep, which is still part of healing.
      then();
      if (repairs.idle) this.rested();
    };
    this.runtime.turns.after(step, done, () => {
      repairs.excuse(job);
      almost?.();
    });
  }

  sweep(then: () => void, almost?: () => void, rounds = ROUNDS): void {
    const serial = randomNumber(this.runtime.clock);
    const done = (incomplete: boolean): void =>
      incomplete && rounds > 1 ? this.sweep(then, almost, rounds - 1) : then();
    this.spread(serial, undefined, done, almost);
  }

  /** Calls `then` once every router that is present has finished its repairs. No repair may wait for that. */
  afterRepairs(then: () => void): void {
    const once = onlyOnce(() => then());
    this.runtime.turns.run(() => this.sweep(once, once));
  }

  onSweep(serial: number, from: PeerLink): void {
    if (this.sweeps.has(serial)) return;
    const { turns } = this.runtime;
    this.spread(serial, from, (incomplete) => turns.cause?.hold().release(incomplete));
  }

  private spread(
    serial: number,
    from: PeerLink | undefined,
    then: (incomplete: boolean) => void,
    almost?: () => void,
  ): void {
    const { turns } = this.runtime;
    this.sweeps.add(serial);
    const flood = (): void => {
      for (const link of this.onward) if (link !== from) link.tell(0, { op: 'sweep', serial });
    };
    const flooded = (incomplete: boolean): void => {
      const done = (): void => {
        this.sweeps.delete(serial);
        then(incomplete);
        if (this.links.size === 1) this.rested();
      };
      turns.waitFor(this.repairs, done, almost);
    };
    const once = onlyOnce(() => almost?.());
    turns.after(flood, flooded, () => turns.waitFor(this.repairs, once, once));
  }
}
