import type { Mesh } from '../mesh/mesh.js';
import type { Neighbour } from '../mesh/neighbour.js';
import { Wants } from '../mesh/ops.js';
import { Outstanding } from '../mesh/outstanding.js';

/** A sweep that met a failing link is repeated, up to this many rounds in all. */
const ROUNDS = 3;

/**
 * Decides, without a timer, when a broken route is beyond repair. A sweep floods the mesh, and each router answers
 * once its own repairs are done. It crosses every link that could be part of another way, so it also waits for
 * routers that have yet to notice the failure. A route that has not moved by then never will.
 */
export class Healer {
  private readonly mesh: Mesh;
  private readonly repairs = new Outstanding();
  private readonly sweeps = new Set<number>();

  constructor(mesh: Mesh) {
    this.mesh = mesh;
  }

  get idle(): boolean {
    return this.repairs.idle && this.sweeps.size === 0;
  }

  /** Runs `step`, which makes streams move, and `then` when they have. It must not wait for a sweep. */
  repair(step: () => void, then: () => void = () => undefined): void {
    const job = this.repairs.begin();
    this.mesh.turns.after(step, () => {
      this.repairs.finish(job);
      // `then` may start a sweep, which is still part of healing.
      then();
      if (this.repairs.idle) this.mesh.refreshAdverts();
    });
  }

  sweep(then: () => void, rounds = ROUNDS): void {
    const serial = this.mesh.randomNumber();
    this.spread(serial, undefined, (incomplete) =>
      incomplete && rounds > 1 ? this.sweep(then, rounds - 1) : then(),
    );
  }

  onSweep(serial: number, from: Neighbour): void {
    if (this.sweeps.has(serial)) return;
    const { turns } = this.mesh;
    this.spread(serial, from, (incomplete) => turns.cause?.hold().release(incomplete));
  }

  private spread(serial: number, from: Neighbour | undefined, then: (incomplete: boolean) => void): void {
    const { turns, neighbours } = this.mesh;
    this.sweeps.add(serial);
    const flood = (): void => {
      for (const neighbour of neighbours) {
        if (neighbour === from || neighbour.interests.has(Wants.soleLink)) continue;
        neighbour.tell(0, { op: 'sweep', serial }, true);
      }
    };
    turns.after(flood, (incomplete) => {
      const resume = turns.pause();
      this.repairs.afterCurrent(() => {
        this.sweeps.delete(serial);
        resume(() => {
          then(incomplete);
          if (neighbours.size === 1) this.mesh.refreshAdverts();
        });
      });
    });
  }
}
