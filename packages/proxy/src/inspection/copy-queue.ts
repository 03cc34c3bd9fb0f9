import type { Id } from '@chanmesh/router';
import { Queue } from '@chanmesh/router/base';
import { nameOf } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import type { Runtime } from '../changes/runtime.js';
import { costOfFrom } from '../policy/attribution.js';
import type { IdPolicy } from '../policy/id-policy.js';
import type { Wire } from '../wire/wire.js';
import { type Copy, KINDS, missed } from './copy.js';
import { copyWindow, SpareRate } from './spare-rate.js';

/** The bus has the one before. */
const COPY_LANE = 2 ** 40 + 2;
const MAX_WAITING = 4 * 2 ** 20;
/** What a copy takes in memory, beyond its bytes on the wire. */
const KEEPING = 128;
/** Beyond so many ids, what is missed is counted under none. */
const MAX_MISSED_IDS = 1024;
/** How soon it looks again whether the peer's rate has room, in milliseconds. */
const RATE_PAUSE = 100;

/** Copies that wait, each with the peer's number for its tap. */
class Waiting {
  bytes = 0;
  private readonly items = new Queue<readonly [number, Copy]>();

  get first(): readonly [number, Copy] | undefined {
    return this.items.at(0);
  }

  /** Among very many ids, a busy one's sum still finds room. */
  admits(count: number): boolean {
    return this.bytes < (count > 1 ? 2 : 1) * MAX_WAITING;
  }

  push(tap: number, copy: Copy): void {
    const kept = { ...copy, batch: copy.batch.compact() };
    this.items.push([tap, kept]);
    this.bytes += KEEPING + costOf(kept);
  }

  shift(): readonly [number, Copy] {
    const oldest = this.items.shift();
    this.bytes -= KEEPING + costOf(oldest[1]);
    return oldest;
  }
}

/** The copies on their way to one neighbour's taps. Nobody waits for it: what it has no room for is only counted. */
export class CopyQueue {
  /** Sums go first, so that rates stay true while a tap of messages is overrun. */
  private readonly sums = new Waiting();
  private readonly messages = new Waiting();
  private readonly missing = new Map<string, readonly [number, Copy]>();
  private inFlight = 0;
  private rate: SpareRate | undefined;
  private pausing = false;

  constructor(
    private readonly runtime: Runtime,
    private readonly link: PeerLink,
    private readonly wire: Pick<Wire, 'bytesSent'>,
    private readonly policy: IdPolicy,
  ) {}

  /** Whether it would drop a message. */
  get full(): boolean {
    return !this.messages.admits(1);
  }

  get heldBytes(): number {
    return this.sums.bytes + this.messages.bytes;
  }

  /** The peer ends the link if more than this comes in a second. */
  keepUnder(bytesPerSecond: number): void {
    if (bytesPerSecond !== this.rate?.perSecond)
      this.rate = new SpareRate(bytesPerSecond, this.runtime.clock, this.wire);
  }

  add(tap: number, copy: Copy): void {
    const waiting = copy.batch.count > 0 ? this.messages : this.sums;
    if (waiting.bytes === 0 && this.trySend(tap, copy)) return;
    if (copy.id && !this.policy.senderOut(copy.id)) return;
    const fits = waiting.admits(copy.count) && costOf(copy) <= (this.rate?.most ?? Infinity);
    if (fits && copy.kind !== 'missed') waiting.push(tap, copy);
    else this.miss(tap, copy);
  }

  /** The peer has taken so many bytes, as it was told that they cost. */
  onTaken(cost: number): void {
    this.inFlight = Math.max(0, this.inFlight - cost);
    this.flush();
  }

  flush(): void {
    for (const [key, entry] of this.missing) {
      if (!this.trySend(...entry)) return;
      this.missing.delete(key);
    }
    for (const waiting of [this.sums, this.messages]) {
      while (waiting.first) {
        if (!this.trySend(...waiting.first)) return;
        waiting.shift();
      }
    }
  }

  /** The link is closing, and must not wait for copies. What is left goes as counts, past the window. */
  giveUp(): void {
    for (let left = this.rate ? 0 : MAX_MISSED_IDS; left > 0 && this.sums.first; left--)
      this.send(...this.sums.shift());
    for (const waiting of [this.sums, this.messages]) while (waiting.first) this.miss(...waiting.shift());
    for (const entry of this.missing.values()) this.send(...entry);
    this.missing.clear();
  }

  /** With its id, a count is kept from those whom a filter further on hides that from. A limited rate has no room for ids. */
  private miss(tap: number, { id: given, count }: Copy): void {
    const { missing } = this;
    const keyOf = (id: Id | undefined): string => `${tap} ${id?.toString() ?? ''}`;
    const id = !this.rate && (missing.size < MAX_MISSED_IDS || missing.has(keyOf(given))) ? given : undefined;
    missing.set(keyOf(id), [tap, missed(id, count + (missing.get(keyOf(id))?.[1].count ?? 0))]);
  }

  /** What has been written is replayed whatever the filter says by then, so nothing is while the link is down. */
  private trySend(tap: number, copy: Copy): boolean {
    const { rate } = this;
    if (this.link.state !== 'open' || this.inFlight >= copyWindow(rate?.perSecond ?? Infinity)) return false;
    const allowed = !rate || rate.take(costOf(copy));
    if (allowed) this.send(tap, copy);
    else this.flushLater();
    return allowed;
  }

  private flushLater(): void {
    const { clock, turns } = this.runtime;
    const resume = (): void => {
      this.pausing = false;
      this.flush();
    };
    if (!this.pausing) clock.after(RATE_PAUSE, () => turns.run(resume), true);
    this.pausing = true;
  }

  private send(tap: number, copy: Copy): void {
    const { policy } = this;
    const { kind, id, from, hops, seq, count, size, batch } = copy;
    const name = id && policy.senderOut(id);
    if (id && !name) return;
    const cost = costOf(copy);
    this.inFlight += cost;
    this.link.send(COPY_LANE, {
      op: 'copy',
      tap,
      cost,
      kind: KINDS.indexOf(kind),
      id: name ? nameOf(name) : '',
      origin: from?.router ?? '',
      claims: from && policy.attribution.disclose(from),
      hops,
      seq,
      count,
      size,
      batch,
    });
  }
}

/** Its bytes on the wire, near enough. */
function costOf({ id, from, batch }: Copy): number {
  return (
    16 + batch.size + (id?.toString().length ?? 0) + (from ? from.router.length + costOfFrom(from) / 2 : 0)
  );
}
