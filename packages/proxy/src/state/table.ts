import type { Id, IdKind, Kind } from '@chanmesh/router';
import type { Runtime } from '../changes/runtime.js';
import type { Healer } from '../routing/healer.js';
import { Entry, type Way } from './entry.js';
import { EntryIndex, nameOf } from './entry-index.js';
import type { HeldValue } from './value.js';

/** So many ended entries are remembered at least, so that a slower way cannot bring one back for a moment. */
const REMEMBERED = 8192;
/** For how many milliseconds an entry with no way outlasts a sweep that waits only for silent relays. */
const GRACE = 5000;

export interface TableEvents {
  /** With `visibly`, it has come, gone or changed its value. Without, only its way or version is new. */
  changed(entry: Entry, visibly: boolean): void;
  /** Whether an entry that loses its way could come again by another. */
  hasOtherWays(): boolean;
  /** The relays that are still part of the mesh, but absent or beyond one that is. */
  relaysAway(): ReadonlySet<string>;
  /** Tells the other relays of what has changed, as part of the current cause. */
  tellRelays(): void;
}

/**
 * The entries that this router knows of, and the choice of a way for each. One that loses its way is first withdrawn
 * from the other relays, so that none of theirs leads back through it. It goes if a sweep then finds it without one.
 */
export class EntryTable {
  private readonly index: EntryIndex;
  private ended = [new Set<string>(), new Set<string>()] as const;
  private broken: Entry[] = [];
  /** For each entry with no way, the repair that answers for it. */
  private readonly repairOf = new WeakMap<Entry, object>();
  private readonly lostWayOf = new WeakMap<Entry, Way>();
  private labels = 0;

  constructor(
    private readonly runtime: Runtime,
    private readonly healer: Pick<Healer, 'repair' | 'sweep'>,
    kind: IdKind<Kind>,
    private readonly events: TableEvents,
  ) {
    this.index = new EntryIndex(kind);
  }

  get size(): number {
    return this.index.size;
  }

  all(): Iterable<Entry> {
    return this.index.all();
  }

  matchedBy(id: Id): Entry[] {
    return this.index.matchedBy(id);
  }

  hold(key: string, id: Id, value: HeldValue): Entry {
    const entry = this.add(key, id, value);
    this.events.changed(entry, true);
    return entry;
  }

  /** Returns the entry that the way leads to, unless that has ended. */
  addWay(key: string, id: Id, way: Way): Entry | undefined {
    const known = this.index.find(key, id);
    if (!known && this.ended.some((names) => names.size > 0 && names.has(nameOf(key, id)))) return undefined;
    const entry = known ?? this.add(key, id, way.value);
    entry.replaceWay(undefined, way);
    if (known) this.consider(entry, way);
    else this.follow(entry, way, true);
    return entry;
  }

  updateWay(entry: Entry, before: Way, now: Way): void {
    entry.replaceWay(before, now);
    this.consider(entry, now);
  }

  /** Call `repair` after the last. */
  removeWay(entry: Entry, way: Way, ended: boolean): void {
    const followed = way === entry.way;
    entry.replaceWay(way, undefined);
    if (entry.gone || entry.state === 'own') return;
    if (ended && entry.speaksFor(way)) return this.remove(entry, 'ended');
    if (!followed) return;
    const { spare } = entry;
    const heals = this.events.hasOtherWays();
    const asGood = spare?.link.terms.relay && spare.via.length <= way.via.length;
    if (spare && (!heals || asGood)) return this.follow(entry, spare);
    if (!heals) return this.remove(entry, 'lost');
    entry.become('repairing');
    this.broken.push(entry);
    this.lostWayOf.set(entry, way);
    this.events.changed(entry, false);
  }

  remove(entry: Entry, how: 'lost' | 'ended'): void {
    const [recent] = this.ended;
    if (
      how === 'ended' &&
      entry.state !== 'own' &&
      recent.add(nameOf(entry.key, entry.id)).size >= REMEMBERED
    )
      this.ended = [new Set(), recent];
    entry.become(how);
    this.index.delete(entry);
    this.events.changed(entry, true);
  }

  /** Looks for other ways to the entries that have just lost theirs. */
  repair(): void {
    const { healer, events, repairOf, broken: entries } = this;
    const { turns, clock } = this.runtime;
    if (entries.length === 0) return;
    this.broken = [];
    for (const entry of entries) repairOf.set(entry, entries);
    const left = (state: Entry['state']): Entry[] =>
      entries.filter((entry) => entry.state === state && repairOf.get(entry) === entries);
    const takeSpares = (): void => {
      for (const entry of left('repairing')) {
        const { spare } = entry;
        // A way that may not be passed on is the last resort, as leaves would lose the entry.
        if (spare?.link.terms.relay) this.follow(entry, spare);
        else entry.become('orphaned');
      }
      events.tellRelays();
    };
    let cancelGrace: (() => void) | undefined;
    // A holder whose own relay is away may still be reached once that is back.
    const giveUp = (away?: ReadonlySet<string>): void => {
      cancelGrace?.();
      for (const entry of left('orphaned')) {
        const { spare } = entry;
        const { from, via } = this.lostWayOf.get(entry)!;
        if (spare) this.follow(entry, spare);
        else if (!away?.has(from.router) && !away?.has(via[0] ?? '')) this.remove(entry, 'lost');
      }
    };
    const giveUpLater = (): void => {
      cancelGrace ??= clock.after(GRACE, () => turns.run(() => giveUp(events.relaysAway())), true);
    };
    let swept = false;
    const sweep = (): void => {
      if (!swept) turns.change(() => healer.sweep(giveUp, giveUpLater));
      swept = true;
    };
    healer.repair(() => turns.after(() => events.tellRelays(), takeSpares, takeSpares), sweep, sweep);
  }

  private add(key: string, id: Id, value: HeldValue): Entry {
    const entry = new Entry(++this.labels, key, this.index.mayHave(key), id, value);
    this.index.add(entry);
    return entry;
  }

  private consider(entry: Entry, way: Way): void {
    const { state, way: current } = entry;
    const better = way.version > entry.version || (way.link.terms.relay && !current?.link.terms.relay);
    if (
      state === 'orphaned' ||
      (state === 'reached' && (way === current || (better && entry.speaksFor(way))))
    )
      this.follow(entry, way);
  }

  private follow(entry: Entry, way: Way, isNew = false): void {
    this.events.changed(entry, entry.follow(way) || isNew);
  }
}
