import { Queue } from './queue.js';

/** A cursor walks past no more than this many entries of others to find its next. */
const LONGEST_WALK = 32;

/** One item's place in a `SharedLog`. */
export class LogEntry<Item> {
  /** The cursors that have yet to take it, and one for whoever appended it. */
  private holds = 1;
  private previous: LogEntry<Item> | undefined;
  private following: LogEntry<Item> | undefined = undefined;

  constructor(
    private readonly log: SharedLog<Item>,
    readonly item: Item,
    readonly number: number,
    previous: LogEntry<Item> | undefined,
  ) {
    this.previous = previous;
    if (previous) previous.following = this;
  }

  get before(): LogEntry<Item> | undefined {
    return this.previous;
  }

  get next(): LogEntry<Item> | undefined {
    return this.following;
  }

  hold(): void {
    this.holds++;
  }

  release(): void {
    if (--this.holds > 0) return;
    const { previous, following } = this;
    if (previous) previous.following = following;
    if (following) following.previous = previous;
    this.previous = this.following = undefined;
    this.log.removed(this, previous);
  }
}

/** Items that wait for readers who lag. Each is kept once, however many those are, and until the last has taken it. */
export class SharedLog<Item> {
  private last: LogEntry<Item> | undefined;
  private appended = 0;

  constructor(private readonly released: (item: Item) => void) {}

  /** Add the entry to the cursors of its readers, and then release it. */
  append(item: Item): LogEntry<Item> {
    return (this.last = new LogEntry(this, item, ++this.appended, this.last));
  }

  /** Newest first. */
  *[Symbol.iterator](): Iterator<Item> {
    for (let entry = this.last; entry; entry = entry.before) yield entry.item;
  }

  /** For its entries to call. */
  removed(entry: LogEntry<Item>, previous: LogEntry<Item> | undefined): void {
    if (entry === this.last) this.last = previous;
    this.released(entry.item);
  }
}

/** One reader's place in a `SharedLog`. It keeps only those of its entries that lie far from the one before. */
export class Cursor<Item> {
  private count = 0;
  private head: LogEntry<Item> | undefined;
  private newest = 0;
  private jumps: Queue<LogEntry<Item>> | undefined;

  /** Of the entries that follow its oldest, `isMine` must pick exactly those that were added. */
  constructor(private readonly isMine: (item: Item) => boolean) {}

  get length(): number {
    return this.count;
  }

  /** The oldest item. There must be one. */
  get first(): Item {
    return this.head!.item;
  }

  add(entry: LogEntry<Item>): void {
    entry.hold();
    if (this.count++ === 0) this.head = entry;
    else if (entry.number - this.newest > LONGEST_WALK) (this.jumps ??= new Queue()).push(entry);
    this.newest = entry.number;
  }

  shift(): Item {
    const entry = this.head!;
    this.head = --this.count > 0 ? (this.soonAfter(entry) ?? this.jumps!.shift()) : undefined;
    entry.release();
    return entry.item;
  }

  *[Symbol.iterator](): Iterator<Item> {
    let entry = this.head!;
    for (let left = this.count, jump = 0; left > 0; left--) {
      yield entry.item;
      if (left > 1) entry = this.soonAfter(entry) ?? this.jumps!.at(jump++)!;
    }
  }

  private soonAfter({ next, number }: LogEntry<Item>): LogEntry<Item> | undefined {
    for (let entry = next; entry && entry.number - number <= LONGEST_WALK; entry = entry.next)
      if (this.isMine(entry.item)) return entry;
    return undefined;
  }
}
