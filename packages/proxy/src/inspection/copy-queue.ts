import type { Id } from '@chanmesh/router';
import { Queue } from '@chanmesh/router/base';
import { nameOf } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import { costOfFrom } from '../policy/attribution.js';
import type { IdPolicy } from '../policy/id-policy.js';
import { type Copy, KINDS, missed } from './copy.js';

/** The bus has the one before. */
const COPY_LANE = 2 ** 40 + 2;
/** In bytes: what may be in flight, which is too little to congest a link, and what may wait. */
export const COPY_WINDOW = 128 * 1024;
const MAX_WAITING = 4 * 2 ** 20;
/** What a copy takes in memory, beyond its bytes on the wire. */
const KEEPING = 128;
/** Beyond so many ids, what is missed is counted under none. */
const MAX_MISSED_IDS = 1024;

/** Copies that wait, each with the peer's number for its tap. */
class Waiting {
  bytes = 0;
  private readonly items = new Queue<readonly [number, Copy]>();

  get full(): boolean {
    return this.bytes >= MAX_WAITING;
  }

  /** Among very many ids, a busy one's sum still finds room. */
  admits({ count }: Copy): boolean {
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
  private readonly missing = new Map<string, { readonly tap: number; readonly id?: Id; count: number }>();
  private inFlight = 0;

  constructor(
    private readonly link: PeerLink,
    private readonly policy: IdPolicy,
  ) {}

  /** Whether it would drop a message. */
  get full(): boolean {
    return this.messages.full;
  }

  get heldBytes(): number {
    return this.sums.bytes + this.messages.bytes;
  }

  add(tap: number, copy: Copy): void {
    const waiting = copy.batch.count > 0 ? this.messages : this.sums;
    if (this.hasRoom && waiting.bytes === 0) return this.send(tap, copy);
    if (copy.id && !this.policy.senderOut(copy.id)) return;
    if (copy.kind === 'missed' || !waiting.admits(copy)) this.miss(tap, copy);
    else waiting.push(tap, copy);
  }

  /** The peer has taken so many bytes, as it was told that they cost. */
  onTaken(cost: number): void {
    this.inFlight = Math.max(0, this.inFlight - cost);
    this.flush();
  }

  flush(): void {
    if (this.hasRoom) this.sendMissing();
    for (const waiting of [this.sums, this.messages])
      while (this.hasRoom && waiting.bytes > 0) this.send(...waiting.shift());
  }

  /** The link is closing, and must not wait for copies. */
  giveUp(): void {
    for (let left = MAX_MISSED_IDS; left > 0 && this.sums.bytes > 0; left--) this.send(...this.sums.shift());
    for (const waiting of [this.sums, this.messages]) while (waiting.bytes > 0) this.miss(...waiting.shift());
    this.sendMissing();
  }

  /** What has been written is replayed whatever the filter says by then, so nothing is while the link is down. */
  private get hasRoom(): boolean {
    return this.inFlight < COPY_WINDOW && this.link.state === 'open';
  }

  private miss(tap: number, { id, count }: Copy): void {
    const { missing } = this;
    const key = `${tap} ${id?.toString() ?? ''}`;
    if (id && !missing.has(key) && missing.size >= MAX_MISSED_IDS)
      return this.miss(tap, missed(undefined, count));
    const entry = missing.get(key) ?? { tap, id, count: 0 };
    entry.count += count;
    missing.set(key, entry);
  }

  private sendMissing(): void {
    for (const { tap, id, count } of this.missing.values()) this.send(tap, missed(id, count));
    this.missing.clear();
  }

  private send(tap: number, copy: Copy): void {
    const { policy } = this;
    const { kind, id, from, seq, count, size, batch } = copy;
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
