import type { Runtime } from '../../changes/runtime.js';
import { Depth } from '../../wire/ops.js';
import type { Flusher } from '../graph/flusher.js';

/** The table is thinned once it has this many new entries, or after this many milliseconds. */
const GENERATION_SIZE = 32_768;
const GENERATION_LIFE = 2000;
/** Past this, the older entries go although a relay has not answered. */
const MAX_ENTRIES = 2_000_000;

/** For each origin, the highest number that has come on each id. */
type Generation = Map<string, Map<string, number>>;

/**
 * Tells a message from its copies, in a router on a cycle. An entry is needed only until every copy has come, so the
 * table is kept in two generations, and the older goes when a flush that began after it has ended.
 */
export class Seen {
  private young: Generation = new Map();
  private old: Generation | undefined;
  private size = 0;
  private flushing = false;
  private cancelTimer: (() => void) | undefined;

  /** While the mesh is `changing`, a link may hold copies that no flush waits for. */
  constructor(
    private readonly runtime: Runtime,
    private readonly flusher: Pick<Flusher, 'flush'>,
    private readonly shape: { readonly changing: boolean },
  ) {}

  has(origin: string): boolean {
    return this.young.has(origin) || this.old?.has(origin) === true;
  }

  /** Returns a test of whether a message of `origin` is new. With `take`, it is then new no longer. */
  from(origin: string, take: boolean): (id: string, number: number) => boolean {
    if (this.size >= GENERATION_SIZE) this.thin();
    this.cancelTimer ??= this.runtime.clock.after(GENERATION_LIFE, () => this.onTimer(), true);
    const old = this.old?.get(origin);
    let young = this.young.get(origin);
    if (!young) this.young.set(origin, (young = new Map<string, number>()));
    return (id, number) => {
      const recent = young.get(id);
      if (number <= (recent ?? old?.get(id) ?? 0)) return false;
      if (take) young.set(id, number);
      if (take && recent === undefined) this.size++;
      return true;
    };
  }

  stop(): void {
    this.cancelTimer?.();
  }

  private onTimer(): void {
    this.cancelTimer = undefined;
    if (this.young.size === 0 && !this.old) return;
    this.thin();
    this.cancelTimer = this.runtime.clock.after(GENERATION_LIFE, () => this.onTimer(), true);
  }

  private thin(): void {
    const { turns } = this.runtime;
    if (this.size < MAX_ENTRIES && (this.flushing || this.shape.changing)) return;
    if (!this.old || this.size >= MAX_ENTRIES) [this.old, this.young, this.size] = [this.young, new Map(), 0];
    if (this.flushing) return;
    const { old } = this;
    this.flushing = true;
    turns.run(() =>
      this.flusher.flush(Depth.relays, (incomplete) => {
        this.flushing = false;
        if (!incomplete && !this.shape.changing && this.old === old) this.old = undefined;
      }),
    );
  }
}
