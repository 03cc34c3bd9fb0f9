import { heapLimit } from '@chanmesh/router/base';
import type { Runtime } from '../../changes/runtime.js';
import { Depth } from '../../wire/ops.js';
import type { Flusher } from '../graph/flusher.js';

/** The table is thinned once it has this many new entries, or after this many milliseconds. */
const GENERATION_SIZE = 32_768;
const GENERATION_LIFE = 2000;
/** Past this, the older entries go although a relay has not answered. */
const MAX_ENTRIES = 2_000_000;
/** What an entry takes in bytes. One with a long id counts as several. */
const ENTRY_SIZE = 128;

/** What has come of one origin's messages: all up to number `mark`, and on each id all up to the number kept for it. */
interface Heard {
  mark: number;
  readonly byId: Map<string, number>;
}

type Generation = Map<string, Heard>;

/**
 * Tells a message from its copies, in a router on a cycle. An entry is needed only until every copy has come, so the
 * table is kept in two generations, and the older goes when a flush that began after it has ended.
 */
export class Seen {
  private young: Generation = new Map();
  private old: Generation | undefined;
  private readonly most = Math.min(MAX_ENTRIES, heapLimit() / 16 / ENTRY_SIZE);
  private size = 0;
  private flushing = false;
  private cancelTimer: (() => void) | undefined;

  /** While the mesh is `changing`, a link may hold copies that no flush waits for. */
  constructor(
    private readonly runtime: Runtime,
    private readonly flusher: Pick<Flusher, 'flush'>,
    private readonly shape: { readonly changing: boolean },
  ) {}

  /** The number up to which all of an origin's messages have come. */
  markOf(origin: string): number {
    return this.young.get(origin)?.mark ?? this.old?.get(origin)?.mark ?? 0;
  }

  /** For when every way carries the same messages in the same order, so that none can come after a later one. */
  advance(origin: string, number: number): void {
    this.heardFrom(origin).mark = number;
  }

  /** Whether messages of `origin` are on record by their ids. */
  hasIds(origin: string): boolean {
    return Boolean(this.young.get(origin)?.byId.size) || Boolean(this.old?.get(origin)?.byId.size);
  }

  /** Returns a test of whether a message of `origin` is new. With `take`, it is then new no longer. */
  from(origin: string, take: boolean): (id: string, number: number) => boolean {
    const { mark, byId: young } = this.heardFrom(origin);
    const old = this.old?.get(origin)?.byId;
    return (id, number) => {
      const recent = young.get(id);
      if (number <= mark || number <= (recent ?? old?.get(id) ?? 0)) return false;
      if (take) young.set(id, number);
      if (take && recent === undefined) this.size += 1 + Math.floor((2 * id.length) / ENTRY_SIZE);
      return true;
    };
  }

  stop(): void {
    this.cancelTimer?.();
  }

  private heardFrom(origin: string): Heard {
    if (this.size >= GENERATION_SIZE) this.thin();
    this.cancelTimer ??= this.runtime.clock.after(GENERATION_LIFE, () => this.onTimer(), true);
    let heard = this.young.get(origin);
    if (heard) return heard;
    this.young.set(origin, (heard = { mark: this.markOf(origin), byId: new Map() }));
    this.size++;
    return heard;
  }

  private onTimer(): void {
    this.cancelTimer = undefined;
    if (this.young.size === 0 && !this.old) return;
    this.thin();
    this.cancelTimer = this.runtime.clock.after(GENERATION_LIFE, () => this.onTimer(), true);
  }

  private thin(): void {
    const { turns } = this.runtime;
    if (this.size < this.most && (this.flushing || this.shape.changing)) return;
    if (!this.old || this.size >= this.most)
      [this.old, this.young, this.size] = [this.young, new Map<string, Heard>(), 0];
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
