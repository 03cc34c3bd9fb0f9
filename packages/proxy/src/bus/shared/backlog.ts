import { Cursor, type Group, type LogEntry } from '@chanmesh/router/extension';
import type { Cause } from '../../changes/turns.js';
import type { Part, PublishBatch } from './publish-batch.js';
import type { Hold, Places } from './receipt.js';
import type { Destination } from './route.js';

/** A batch in the log that all backlogs share, and the links that it waits for. */
export interface Logged {
  readonly batch: PublishBatch;
  readonly links: Group<Destination>;
}

/** A part that is on its way to a link, with the holds that it has until it is written. */
export interface Queued {
  readonly batch: PublishBatch;
  readonly part: Part;
  readonly hold: Hold;
  /** What a `parked` hold is on. */
  readonly needed: Places;
  readonly transit: Cause | undefined;
}

/** What waits for one link. It is a place in a shared log, and keeps nothing for each batch. */
export class Backlog {
  /** Its messages and their bytes. */
  readonly load = { count: 0, size: 0 };
  private readonly cursor: Cursor<Logged>;
  /** How many batches at its head are parked, and how many barriers wait for. */
  private parked = 0;
  private tracked = 0;

  constructor(private readonly link: Destination) {
    this.cursor = new Cursor(({ links }) => links.placeOf(link) >= 0);
  }

  get length(): number {
    return this.cursor.length;
  }

  *[Symbol.iterator](): Iterator<PublishBatch> {
    for (const { batch } of this.cursor) yield batch;
  }

  /** With `begin`, barriers wait for it, if they do for all before it. A batch is `parked` only if all before it are. */
  add(entry: LogEntry<Logged>, part: Part, hold: Hold, begin: (() => Cause) | undefined): void {
    const { batch } = entry.item;
    if (begin && this.tracked === this.length) {
      batch.holdTransit(begin);
      this.tracked++;
    }
    this.cursor.add(entry);
    this.count(batch, part, 1);
    batch.receipt.hold(hold, neededBy(this.link, batch, part));
    if (hold === 'parked') this.parked++;
  }

  /** The caller takes over its holds, and must let go of the batch. */
  shift(): Queued {
    const { batch } = this.cursor.first;
    const part = batch.partFor(this.link);
    const hold = this.parked > 0 ? 'parked' : 'open';
    const transit = this.tracked > 0 ? batch.transit : undefined;
    this.parked = Math.max(0, this.parked - 1);
    this.tracked = Math.max(0, this.tracked - 1);
    this.count(batch, part, -1);
    batch.keep();
    this.cursor.shift();
    return { batch, part, hold, needed: neededBy(this.link, batch, part), transit };
  }

  park(): void {
    let { parked } = this;
    this.parked = this.length;
    for (const batch of this)
      if (parked-- <= 0) batch.receipt.park(neededBy(this.link, batch, batch.partFor(this.link)));
  }

  /** Has barriers wait for all of it, or without `begin` for none. */
  track(begin: (() => Cause) | undefined): void {
    const before = this.tracked;
    this.tracked = begin ? this.length : 0;
    if (this.tracked === before) return;
    if (begin) for (const batch of [...this].slice(before)) batch.holdTransit(begin);
    else for (const batch of [...this].slice(0, before)) batch.transit?.release();
  }

  private count(batch: PublishBatch, part: Part, change: 1 | -1): void {
    this.load.count += change * batch.countOf(part);
    this.load.size += change * batch.sizeOf(part);
  }
}

/** The places of the messages that are more than spare copies to `link`. */
export function neededBy(link: Destination, batch: PublishBatch, part: Part): Places {
  if (!link.status?.core) return batch.placesOf(part);
  const { spares } = batch.routes[0]!;
  if (batch.routes.every((route) => route.spares === spares))
    return spares.placeOf(link) < 0 ? batch.placesOf(part) : [];
  return batch.placesOf(batch.partOf(part, (route) => route.spares.placeOf(link) < 0));
}
