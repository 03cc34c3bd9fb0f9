import { ChanmeshError } from '../errors.js';
import { valueOf, WithHeaders } from '../headers.js';
import type { Id } from '../ids/id.js';
import type { RouterPort } from '../port.js';
import { systemIds } from '../system/system-ids.js';
import type { Audience } from './audience.js';
import { MAX_DEFERRED, type Source } from './source.js';
import type { SystemBus } from './system-bus.js';

export const MAX_QUEUED_PER_ID = 250_000;
export const MAX_QUEUED = 1_000_000;
export const MAX_IDS = 250_000;
/** A sender that was not used between two sweeps is closed. Sweeps come by time, or when the ids have doubled. */
const SWEEP_INTERVAL = 1000;
const FIRST_SWEEP_SIZE = 16_384;
/** Up to this many idle senders are too few to be worth closing early. */
const FEW = 256;

interface PublisherHost extends Pick<RouterPort, 'clock' | 'showToTaps' | 'tally'> {
  senderId(address: unknown): Id;
  createSource(id: Id, role: 'publisher'): Source;
  attachSource(source: Source): void;
}

interface Publisher {
  readonly source: Source;
  /** The source's count of messages at the last sweep. */
  sentAtSweep: number;
  /** The source's backlog when it was last added to the total. */
  counted: number;
}

/**
 * A sender for each id, made on first use and closed when it falls idle. They serve `publish` where the bus cannot:
 * under a policy that picks receivers, and toward routers that have no bus.
 */
export class Publishers {
  /** By bare value, for ids with a primitive value and no options; the rest by a text of their own. */
  private readonly plain = new Map<unknown, Publisher>();
  private readonly others = new Map<unknown, Publisher>();
  /** Never below the true total, and corrected when it reaches the limit. */
  private queued = 0;
  private sweepSize = FIRST_SWEEP_SIZE;
  private cancelSweep: (() => void) | undefined;

  constructor(
    private readonly host: PublisherHost,
    private readonly system: Pick<SystemBus, 'publish'>,
  ) {}

  publish(address: unknown, value: unknown): boolean {
    const publisher = this.plain.get(address) ?? this.find(address);
    return publisher === undefined
      ? this.system.publish(address as Id, valueOf(value))
      : this.send(publisher, value);
  }

  /** Whom `publish` reaches on this id; `undefined` for a system id. */
  audienceOf(address: unknown): Audience | undefined {
    return this.find(address)?.source.audience;
  }

  /** The sender of an id, if messages published on that are still under way. */
  busySource(id: Id): Source | undefined {
    if (this.size === 0) return undefined;
    const key = keyOf(id);
    const source = (key === id.value ? this.plain : this.others).get(key)?.source;
    return source?.idle === false ? source : undefined;
  }

  /** Closes the idle senders now, unless they are few. Returns whether it tried. */
  trim(): boolean {
    if (this.size <= FEW) return false;
    this.sweep(true);
    return true;
  }

  /** Forgets the senders, which the closing router closes with all the others. */
  clear(): void {
    this.cancelSweep?.();
    this.plain.clear();
    this.others.clear();
  }

  private get size(): number {
    return this.plain.size + this.others.size;
  }

  private send(publisher: Publisher, value: unknown): boolean {
    const { source } = publisher;
    // The bus shows and counts what it broadcasts.
    if (!source.broadcast) this.host.showToTaps('job', source.id, value);
    if (value instanceof WithHeaders ? source.trySendMessage(value) : source.trySend(value)) return true;
    const { size, searching } = source.audience;
    if (size === 0 && !searching) {
      if (!source.broadcast) this.host.tally('unwanted', 1);
      return true;
    }

    if (this.queued >= MAX_QUEUED) this.recount();
    if (source.queued >= MAX_QUEUED_PER_ID)
      throw overflow(source.id, `${MAX_QUEUED_PER_ID} messages wait on it`);
    if (this.queued >= MAX_QUEUED) throw overflow(source.id, `${MAX_QUEUED} messages wait in this router`);
    source.submit({ value, patient: false });
    this.count(publisher);
    return searching && !source.broadcast && source.queued <= MAX_DEFERRED;
  }

  /** `undefined` for a system id. */
  private find(address: unknown): Publisher | undefined {
    // Logging and raising faults must not fail, even once the router has closed.
    if (address === systemIds.log || address === systemIds.fault) return undefined;
    const id = this.host.senderId(address);
    if (id.kind === 'sys') return undefined;
    const key = keyOf(id);
    const table = key === id.value ? this.plain : this.others;
    let publisher = table.get(key);
    if (publisher) return publisher;

    if (this.size >= Math.min(this.sweepSize, MAX_IDS)) this.sweep(this.size >= MAX_IDS);
    if (this.size >= MAX_IDS) throw overflow(id, `${MAX_IDS} other ids have messages under way`);
    const source = this.host.createSource(id, 'publisher');
    // It may be made anew for each message, and must not always start with the same receiver.
    if (!source.broadcast) source.audience.startAfter(Math.floor(this.host.clock.random() * 2 ** 20));
    table.set(key, (publisher = { source, sentAtSweep: -1, counted: 0 }));
    this.host.attachSource(source);
    this.scheduleSweep();
    return publisher;
  }

  private count(publisher: Publisher): void {
    this.queued += publisher.source.queued - publisher.counted;
    publisher.counted = publisher.source.queued;
  }

  private recount(): void {
    for (const table of [this.plain, this.others])
      for (const publisher of table.values()) this.count(publisher);
  }

  private scheduleSweep(): void {
    const sweep = (): void => {
      this.cancelSweep = undefined;
      this.sweep(false);
      if (this.size > 0) this.scheduleSweep();
    };
    this.cancelSweep ??= this.host.clock.after(SWEEP_INTERVAL, sweep, true);
  }

  private sweep(evenIfUsed: boolean): void {
    for (const table of [this.plain, this.others]) {
      for (const [key, publisher] of table) {
        const { source, sentAtSweep } = publisher;
        publisher.sentAtSweep = source.sent;
        this.count(publisher);
        if (!(evenIfUsed || source.sent === sentAtSweep) || !source.idle) continue;
        table.delete(key);
        // Whatever it lost has been raised as a fault already.
        source.close().catch(() => undefined);
      }
    }
    this.sweepSize = Math.max(FIRST_SWEEP_SIZE, this.size * 2);
  }
}

/** The bare value of an id that has a primitive one and no options; else a text for a table of its own. */
export function keyOf(id: Id): unknown {
  const isPlain = typeof id.value !== 'object' && id.scope === 'global' && id.type === undefined;
  return isPlain ? id.value : JSON.stringify([id.toString(), id.scope, id.type]);
}

export function overflow(id: Id, why: string): ChanmeshError {
  return new ChanmeshError(
    'ERR_OVERFLOW',
    `Cannot publish on ${id.toString()}: ${why}. Await caughtUp when publish returns false, or await a sender's send.`,
    { id: id.toString() },
  );
}
