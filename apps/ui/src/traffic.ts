import { PathFolder, type SendKind } from '@chanmesh/router/extension';

/** How a message was sent. */
export type TrafficKind = SendKind;

/** What `Traffic` needs of a tap's sighting: `count` messages on `id`, of `bytes` in all. */
export interface CountedSighting {
  readonly kind: TrafficKind;
  readonly id: { readonly kind: string; toString(): string };
  readonly count: number;
  readonly bytes: number;
}

/** Recent rates, and sums. */
export interface TrafficFigures {
  /** A second. */
  readonly messages: number;
  /** A second. */
  readonly bytes: number;
  readonly totalMessages: number;
  readonly totalBytes: number;
}

/** The traffic on some ids since they got their row. The figures are never too high. */
export interface TrafficRow extends TrafficFigures {
  /** A folded path, or the text of an id of another kind. */
  readonly pattern: string;
  readonly kinds: TrafficKind[];
}

/** The options of `Traffic`. */
export interface TrafficOptions {
  /** The most rows that it keeps. Default 2,000. */
  readonly limit?: number;
  /** The milliseconds over which rates are taken. Default 5,000. */
  readonly window?: number;
  /** When the watching began. Default: now. */
  readonly start?: number;
}

const KINDS: readonly TrafficKind[] = ['publish', 'send', 'job', 'call'];
const SLOTS_PER_WINDOW = 50;
/** Rates over less time than this would leap. */
const SHORTEST_SPAN = 500;

interface Amount {
  messages: number;
  bytes: number;
}

interface Entry {
  readonly isPath: boolean;
  readonly kinds: Set<TrafficKind>;
  readonly meter: Meter;
  /** The most that it can have had of late, counting the time before it had a row. It decides who stays. */
  readonly weight: Amount;
}

/**
 * The busiest ids, with paths folded into patterns, in bounded memory. Times are those of `performance.now()`.
 *
 * A full table keeps its heaviest quarter by messages and its heaviest quarter by bytes. As in the Space-Saving
 * algorithm, a newcomer starts with the greatest weight that was dropped, so a busy id gets in among any number of others.
 */
export class Traffic {
  readonly #folder = new PathFolder();
  readonly #all = new Meter();
  readonly #droppedWeight: Amount = { messages: 0, bytes: 0 };
  readonly #limit: number;
  readonly #window: number;
  readonly #start: number;
  #entries = new Map<string, Entry>();
  #lessonsApplied = 0;
  #agedAt: number;

  constructor({ limit = 2000, window = 5000, start = performance.now() }: TrafficOptions = {}) {
    this.#limit = limit;
    this.#window = window;
    this.#start = this.#agedAt = start;
  }

  /** Counts a sighting. */
  add({ kind, id, count, bytes }: CountedSighting, now: number = performance.now()): void {
    this.#age(now);
    const isPath = id.kind === 'path';
    const pattern = isPath ? this.#folder.fold(id.toString()) : id.toString();
    const entry = this.#entries.get(pattern) ?? this.#admit(pattern, isPath);
    const amount = { messages: count, bytes };
    const slot = this.#slotAt(now);
    entry.kinds.add(kind);
    addTo(entry.weight, amount);
    entry.meter.add(slot, amount);
    this.#all.add(slot, amount);
  }

  /** Busiest first, by messages. A row that has gone quiet stays until its room is needed. */
  rows(now: number = performance.now()): TrafficRow[] {
    this.#refold();
    return Array.from(this.#entries, ([pattern, { kinds, meter }]) => ({
      pattern,
      kinds: KINDS.filter((kind) => kinds.has(kind)),
      ...this.#figures(meter.recent(this.#slotAt(now)), meter.total, now),
    })).sort(
      (a, b) =>
        b.messages - a.messages || b.totalMessages - a.totalMessages || (a.pattern < b.pattern ? -1 : 1),
    );
  }

  /** The traffic that is in none of the rows, because its row was dropped for lack of room. */
  outside(now: number = performance.now()): TrafficFigures {
    const slot = this.#slotAt(now);
    const recent = this.#all.recent(slot);
    const total = { ...this.#all.total };
    for (const { meter } of this.#entries.values()) {
      addTo(recent, meter.recent(slot), -1);
      addTo(total, meter.total, -1);
    }
    return this.#figures(recent, total, now);
  }

  #slotAt(now: number): number {
    return Math.ceil(((now - this.#start) * SLOTS_PER_WINDOW) / this.#window);
  }

  #figures(recent: Amount, total: Amount, now: number): TrafficFigures {
    const seconds = Math.min(this.#window, Math.max(SHORTEST_SPAN, now - this.#start)) / 1000;
    return {
      messages: recent.messages / seconds,
      bytes: recent.bytes / seconds,
      totalMessages: total.messages,
      totalBytes: total.bytes,
    };
  }

  #admit(pattern: string, isPath: boolean): Entry {
    if (this.#entries.size >= this.#limit) {
      this.#refold();
      if (this.#entries.size > this.#limit * 0.75) this.#dropLightest();
    }
    const entry = this.#entries.get(pattern) ?? {
      isPath,
      kinds: new Set(),
      meter: new Meter(),
      weight: { ...this.#droppedWeight },
    };
    this.#entries.set(pattern, entry);
    return entry;
  }

  #dropLightest(): void {
    const heaviestBy = (measure: keyof Amount): [string, Entry][] => {
      const ranked = [...this.#entries].sort(([, a], [, b]) => b.weight[measure] - a.weight[measure]);
      const [firstOut] = ranked.splice(Math.floor(this.#limit / 4));
      this.#droppedWeight[measure] = Math.max(this.#droppedWeight[measure], firstOut![1].weight[measure]);
      return ranked;
    };
    this.#entries = new Map([...heaviestBy('messages'), ...heaviestBy('bytes')]);
  }

  /** Halves all weights for each window that has passed, so that what was busy long ago gives way. */
  #age(now: number): void {
    if (now - this.#agedAt < this.#window) return;
    const factor = 0.5 ** ((now - this.#agedAt) / this.#window);
    this.#agedAt = now;
    for (const weight of [
      this.#droppedWeight,
      ...Array.from(this.#entries.values(), (entry) => entry.weight),
    ]) {
      weight.messages *= factor;
      weight.bytes *= factor;
    }
  }

  /** Merges the rows that the folder no longer tells apart. */
  #refold(): void {
    if (this.#lessonsApplied === this.#folder.lessons) return;
    this.#lessonsApplied = this.#folder.lessons;
    const merged = new Map<string, Entry>();
    for (const [before, entry] of this.#entries) {
      const pattern = entry.isPath ? this.#folder.fold(before) : before;
      const twin = merged.get(pattern);
      if (twin) {
        for (const kind of entry.kinds) twin.kinds.add(kind);
        twin.meter.absorb(entry.meter);
        addTo(twin.weight, entry.weight);
      } else {
        merged.set(pattern, entry);
      }
    }
    this.#entries = merged;
  }
}

/** A sum, and the amounts in the latest window's slots of time. */
class Meter {
  readonly total: Amount = { messages: 0, bytes: 0 };
  readonly #slots = new Map<number, Amount>();

  add(slot: number, amount: Amount): void {
    addTo(this.total, amount);
    this.#addToSlot(slot, amount);
  }

  absorb(other: Meter): void {
    addTo(this.total, other.total);
    for (const [slot, amount] of other.#slots) this.#addToSlot(slot, amount);
  }

  /** The sum over the window that ends with `lastSlot`. */
  recent(lastSlot: number): Amount {
    const sum = { messages: 0, bytes: 0 };
    for (const [slot, amount] of this.#slots) if (slot > lastSlot - SLOTS_PER_WINDOW) addTo(sum, amount);
    return sum;
  }

  #addToSlot(slot: number, amount: Amount): void {
    const known = this.#slots.get(slot);
    if (known) return addTo(known, amount);
    this.#slots.set(slot, { ...amount });
    for (const old of this.#slots.keys()) if (old <= slot - SLOTS_PER_WINDOW) this.#slots.delete(old);
  }
}

function addTo(sum: Amount, { messages, bytes }: Amount, sign: 1 | -1 = 1): void {
  sum.messages += sign * messages;
  sum.bytes += sign * bytes;
}
