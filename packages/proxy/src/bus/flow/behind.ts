import { familyOf } from '../interests/family.js';
import { Tally } from './tally.js';

/** Past this many, ids are known only by their families, as a program may never use one of them again. */
const MAX_IDS = 256;
/** Stands among the families for all of them, in a run that has many. */
const ANY = '';

/** The ids on which a receiver may be behind: those of the runs that are parked. */
export class Behind {
  private parked = 0;
  /** Each with the number of its latest parked run. */
  private ids: Map<string, number> | undefined = new Map();
  /** Each with how many parked runs have it. */
  private readonly families = new Map<string, number>();

  constructor(private readonly kind: string) {}

  has(id: string): boolean {
    const { ids, families } = this;
    if (this.parked === 0) return false;
    return ids ? ids.has(id) : families.has(ANY) || families.has(familyOf(this.kind, id));
  }

  onParked(run: number, ids: readonly string[]): void {
    this.count(ids, 1);
    for (const id of ids) this.ids?.set(id, Math.max(run, this.ids.get(id) ?? 0));
    if (this.ids && this.ids.size > MAX_IDS) this.ids = undefined;
  }

  /** Receivers take an id's messages in order, so an earlier run can be parked only for its other ids. */
  onFinished(run: number, ids: readonly string[], wasParked: boolean): void {
    if (wasParked) this.count(ids, -1);
    if (this.parked === 0) return wasParked ? void (this.ids = new Map()) : undefined;
    for (const id of this.ids ? ids : []) if (this.ids!.get(id)! <= run) this.ids!.delete(id);
  }

  private count(ids: readonly string[], change: 1 | -1): void {
    const tally = new Tally<string>();
    this.parked += change;
    for (const id of ids) tally.add(familyOf(this.kind, id));
    for (const [family = ANY] of tally.entries()) {
      const runs = (this.families.get(family) ?? 0) + change;
      if (runs > 0) this.families.set(family, runs);
      else this.families.delete(family);
    }
  }
}
