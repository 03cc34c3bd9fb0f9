import { ChanmeshError, heapLimit } from '@chanmesh/router/base';
import type { PeerLink } from '../changes/peer-link.js';
import { ReplayLog } from '../credit/replay-log.js';
import { DEFAULT_WINDOW, FULL_WINDOW_BYTES, NARROW_WINDOW } from '../credit/windows.js';
import type { Branch } from '../routing/branch.js';
import type { Hop } from '../routing/hop.js';
import { BatchBuilder } from '../wire/batch-builder.js';
import { hubOf, type Op } from '../wire/ops.js';
import { Binding } from './binding.js';
import { Origin } from './origin.js';
import { Succession } from './succession.js';

/**
 * The origin of a broadcast sender. All bindings share one log. Those that are level with its head are live, and get
 * each batch once per link; one that is behind, after a late join or a change of route, is sent its own copies.
 */
export class BroadcastOrigin extends Origin {
  private readonly log = new ReplayLog(() => this.makeBuilder());
  private readonly branches = new Set<Branch>();
  /** Why a message could not be encoded for a link that had no receiver yet. */
  private leftOut: ChanmeshError | undefined;
  /** The next message for the live bindings. */
  private head = 0;
  /** Up to these, messages can be accepted without looking at each binding again. */
  private limit = 0;
  private byteLimit = 0;
  private acceptedInSearch = 0;
  private blocked = false;
  private scheduled = false;
  /** The receivers that have joined during the search. One that joins twice must not start from 0 again. */
  private found: Set<number> | undefined;
  /** Present once a bridge has joined. */
  private succession: Succession | undefined;

  get holdsForSearch(): boolean {
    return this.searching && this.log.end > 0 && !this.system;
  }

  get numbered(): number {
    return this.log.end;
  }

  hasRoom(): boolean {
    const { log } = this;
    if (log.end < this.limit && log.bytes < this.byteLimit) return true;
    if (this.measureRoom()) return true;
    if (!this.blocked) this.serveSoon();
    this.blocked = true;
    return false;
  }

  push(value: unknown): void {
    if (this.open.size === 0 && !this.searching) return;
    if (this.searching) this.acceptedInSearch = this.log.end + 1;
    if (this.log.append(value)) this.serveNow();
    else if (!this.scheduled) this.serveSoon();
  }

  setLive(branch: Branch, live: boolean): void {
    if (live) this.branches.add(branch);
    else this.branches.delete(branch);
  }

  serveSoon(): void {
    this.scheduled = true;
    this.context.scheduler.soon(this);
  }

  flush(): void {
    this.scheduled = false;
    this.serveNow();
    if (this.blocked ? this.measureRoom() : this.watched) this.wake();
    this.reportLeftOut();
  }

  override wake(): void {
    this.blocked = false;
    if (this.head < this.acceptedInSearch) this.context.scheduler.soon({ flush: () => this.serveNow() });
    super.wake();
  }

  serveNow(): void {
    this.log.seal();
    if (this.state.search !== 'holding' || this.system) this.advanceHead();
    for (const binding of this.bindings.values()) {
      this.catchUp(binding);
      binding.followUp(this.blocked);
    }
    this.trim();
    // Credit may have been recalled, and a link may have filled up.
    this.limit = 0;
  }

  override retire(binding: Binding): void {
    this.succession?.retire(binding, this.log.end);
    super.retire(binding);
  }

  override remove(binding: Binding): void {
    super.remove(binding);
    this.succession?.delete(binding);
  }

  protected override defers(join: Op<'join'>, hop: Hop): boolean {
    if (hubOf(join) === 0) return false;
    return (this.succession ??= new Succession((op, on) => this.join(op, on))).defers(join, hop);
  }

  protected bindingsChanged(): void {
    this.reportLeftOut();
    this.log.reformat();
    this.limit = 0;
    if (!this.searching) this.found = undefined;
    if (this.log.end > 0 || this.bindings.size > 0 || this.blocked) this.serveSoon();
  }

  protected createBinding(hop: Hop, join: Op<'join'>): Binding {
    const { log } = this;
    log.seal();
    const first = this.searching && !this.found?.has(join.key);
    if (first) (this.found ??= new Set()).add(join.key);
    const succession = hubOf(join) === 0 ? undefined : this.succession;
    const start = Math.max(first ? log.start : this.head, succession?.start ?? 0);
    const binding = new Binding(this.context, this, this.sender, log, start, hop, join);
    succession?.add(binding);
    return binding;
  }

  private makeBuilder(): BatchBuilder {
    const required = [...this.bindings.values()].map((binding) => binding.format);
    const offered = this.searching ? this.offering.links().map((link) => link.format) : [];
    return new BatchBuilder(required, offered, (error) => (this.leftOut = error));
  }

  /** A value that was accepted before any remote receiver was known cannot fail its send any more. */
  private reportLeftOut(): void {
    const cause = this.leftOut;
    if (!cause || this.bindings.size === 0) return;
    this.leftOut = undefined;
    const id = this.id.toString();
    const error = new ChanmeshError(cause.code, `A message on ${id} cannot cross a link: ${cause.message}`, {
      cause,
      id,
    });
    this.context.turns.run(() => (this.system ? undefined : this.context.port.fault(error)));
  }

  private measureRoom(): boolean {
    const { log } = this;
    const keepsAll = this.searching && !this.system;
    let limit = Infinity;
    let byteLimit = Infinity;
    /** For receivers that are away it keeps what their link allows, and looks again every so many messages. */
    const keepFor = ({ terms }: PeerLink): void => {
      const spare = Math.min(terms.bufferedBytes, heapLimit() / 4) - log.cost;
      limit = Math.min(limit, log.end + Math.min(NARROW_WINDOW, Math.ceil(spare / 1024)));
      byteLimit = Math.min(byteLimit, log.bytes + spare);
    };
    if (keepsAll && this.state.search === 'awaiting absent') this.offering.links().forEach(keepFor);
    else if (keepsAll) [limit, byteLimit] = [DEFAULT_WINDOW, FULL_WINDOW_BYTES];
    for (const { credit, link, pace, absent } of this.open) {
      if (pace === 'lagging') continue;
      if (absent) keepFor(link);
      else {
        limit = link.congests(this) ? 0 : Math.min(limit, credit.limit);
        byteLimit = Math.min(byteLimit, credit.byteLimit);
      }
    }
    this.limit = limit;
    this.byteLimit = byteLimit;
    return log.end < limit && log.bytes < byteLimit;
  }

  private advanceHead(): void {
    const { log } = this;
    if (this.head === log.sealed) return;
    let limit = log.sealed;
    let byteLimit = Infinity;
    for (const binding of this.bindings.values()) {
      this.catchUp(binding);
      if (binding.pace !== 'live') continue;
      // What many new senders accepted during their searches can add up to more than the link may hold.
      if (this.head < this.acceptedInSearch && binding.link.congests(this)) return;
      limit = Math.min(limit, binding.credit.limit);
      byteLimit = Math.min(byteLimit, binding.credit.byteLimit);
    }
    while (this.head < limit && log.offsetOf(this.head) < byteLimit) {
      const batch = log.read(this.head, limit);
      for (const branch of this.branches) branch.send(this.head, batch);
      this.head += batch.count;
    }
    for (const binding of this.bindings.values()) binding.followHead(this.head);
  }

  private catchUp(binding: Binding): void {
    if (binding.pace === 'live' || (binding.hub !== 0 && this.succession!.holdsBack(binding))) return;
    this.context.port.dropped(binding.catchUp(this.head));
  }

  private trim(): void {
    const { log } = this;
    if (this.searching && !this.system) return;
    let needed = this.head;
    let wanted = this.searching ? 0 : this.head;
    for (const { credit, pace } of this.bindings.values()) {
      if (pace === 'lagging') wanted = Math.min(wanted, credit.consumed);
      else needed = Math.min(needed, credit.consumed);
    }
    log.trim(Math.min(needed, wanted));
    if (wanted >= needed) return;
    // For bindings that lag, a window's worth of the newest messages is kept.
    const overfull = (): boolean => log.end - log.start > DEFAULT_WINDOW || log.keptBytes > FULL_WINDOW_BYTES;
    while (overfull() && log.dropOldest(Math.min(needed, log.sealed - 1)));
  }
}
