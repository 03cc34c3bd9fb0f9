import { ByteWriter } from '@chanmesh/link/extension';
import type { Id } from '@chanmesh/router';
import { ChanmeshError, Queue } from '@chanmesh/router/base';
import { nameOf, type RouterPort } from '@chanmesh/router/extension';
import type { PeerLink } from '../changes/peer-link.js';
import type { Runtime } from '../changes/runtime.js';
import type { Need } from '../changes/tickets.js';
import { Cost } from '../policy/costs.js';
import type { IdPolicy } from '../policy/id-policy.js';
import type { Op, StateOp } from '../wire/ops.js';
import { encodeHeld, writeWithdrawal } from '../wire/records.js';
import { DueEntries } from './due-entries.js';
import type { Entry } from './entry.js';
import { LabelSet } from './label-set.js';
import type { Pacer } from './pacer.js';
import { bytesOf } from './value.js';

/** Beside the bus's lane, and as far from those of streams. */
const STATE_LANE = 2 ** 40 + 2;
const FULL_BYTES = 32 * 1024;
const writer = new ByteWriter();

export interface Watchers {
  /** Whether the peer is a relay, which takes every entry and needs to know its way. */
  readonly relay: boolean;
  want(id: Id): boolean;
}

/**
 * The entries that one neighbour has been told of, and those whose news it lacks. Only the latest of an entry is ever
 * sent, so a slow peer skips values, and what waits for it is bounded by the entries there are.
 */
export class EntriesOut {
  private readonly told = new LabelSet();
  private readonly due = new DueEntries();
  /** Messages that must follow the entries that were due before them, each with how many will then have gone. */
  private readonly following = new Queue<{ readonly op: Op; readonly after: number }>();
  private written = 0;
  /** Whether an entry that is due may no longer be wanted. */
  private inDoubt = false;
  private news: 'none' | 'unconfirmed' = 'none';

  constructor(
    private readonly runtime: Runtime & { readonly pacer: Pacer },
    private readonly link: PeerLink,
    private readonly policy: IdPolicy,
    private readonly watchers: Watchers,
    private readonly faults: Pick<RouterPort, 'fault'>,
  ) {}

  get heldBytes(): number {
    return (this.told.pageCount + this.due.length) * Cost.entryTold;
  }

  /** Whether the peer has been sent anything since it was last asked to confirm, or is due anything. */
  get hasNews(): boolean {
    return this.news !== 'none' || this.due.length > 0;
  }

  /** For an entry that the peer wants, or has been told of. */
  changed(entry: Entry, visibly: boolean): void {
    const { due } = this;
    const told = this.told.has(entry.label);
    if (entry.gone && !told) return due.cancel(entry);
    if (!told && entry.way?.link === this.link) return;
    if (told && !visibly && !this.watchers.relay && this.mayCarry(entry)) return;
    if (due.length === 0) this.runtime.pacer.soon(this);
    due.add(entry);
  }

  /** The peer has stopped watching something. Pass what it no longer wants to `changed` in the same step. */
  wantsLess(): void {
    this.inDoubt = true;
  }

  /** Looks again at those of `entries` that it has been told of. */
  review(entries: Iterable<Entry>, test: (entry: Entry) => boolean = () => true): void {
    if (this.told.pageCount === 0) return;
    for (const entry of entries) if (this.told.has(entry.label) && test(entry)) this.changed(entry, true);
  }

  /** Sends `op` after all that is due now. The current cause waits for its answer, as far as it needs that. */
  tell(op: StateOp, need: Need): void {
    const { link } = this;
    if (link.state === 'closed') return;
    op.ticket = link.ticketFor(need);
    this.following.push({ op, after: this.written + this.due.length });
    this.flush();
    this.news = 'none';
  }

  wake(): void {
    this.runtime.scheduler.soon(this);
  }

  /** Filters are users' code, which may hold or close more. */
  flush(): void {
    this.runtime.turns.run(() => this.write());
  }

  private write(): void {
    const { link, due, following } = this;
    while (link.state !== 'closed') {
      while (following.length > 0 && (following.first.after <= this.written || due.length === 0))
        link.send(STATE_LANE, following.shift().op);
      if (due.length === 0) return void (this.inDoubt = false);
      if (link.congested || link.interrupted) return link.whenDrained(this);
      writer.reset();
      for (; due.length > 0 && writer.length < FULL_BYTES; this.written++) this.writeRecord(due.shift());
      if (writer.length === 0) continue;
      if (following.length === 0) this.news = 'unconfirmed';
      link.send(STATE_LANE, { op: 'held', records: writer.buffer.slice(0, writer.length) });
    }
  }

  private writeRecord(entry: Entry): void {
    const { told, policy } = this;
    const { state, label, id } = entry;
    const wanted = !entry.gone && this.mayCarry(entry) && (!this.inDoubt || this.watchers.want(id));
    const name = wanted ? policy.senderOut(id) : undefined;
    if (!name || !this.fits(entry))
      return told.delete(label) ? writeWithdrawal(writer, label, state === 'ended') : undefined;
    // A peer that is no relay can give no other way, and goes on showing the entry while one is looked for.
    if (state !== 'own' && state !== 'reached') return;
    const { attribution } = policy;
    const encode = (): Uint8Array => {
      const { version, key, value, way } = entry;
      const claims = id.from && attribution.disclose(id.from);
      return encodeHeld({
        label,
        version,
        key,
        name: nameOf(name),
        type: id.type ?? '',
        path: way ? [way.from.router, ...way.via] : [],
        claims,
        value: bytesOf(value),
      });
    };
    told.add(label);
    writer.bytes(policy.renames ? encode() : entry.record(attribution.shares, encode));
  }

  private mayCarry({ state, way, id }: Entry): boolean {
    const { link } = this;
    if (state === 'own') return id.scope !== 'local';
    if (!way) return !this.watchers.relay;
    const { router } = link.terms.peer;
    return link.relays && way.link.relays && way.from.router !== router && !way.via.includes(router);
  }

  private fits({ id, value }: Entry): boolean {
    const { format, title } = this.link;
    if (value.length <= format.messageSize) return true;
    const message = `The value held on ${id.toString()} is larger than limits.messageSize of the link to ${title}, so its watchers there lack the entry.`;
    this.faults.fault(new ChanmeshError('ERR_TOO_LARGE', message, { id: id.toString() }));
    return false;
  }
}
