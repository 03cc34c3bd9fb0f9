import { ChanmeshError } from '@chanmesh/router/base';
import type { Neighbour } from '../mesh/neighbour.js';
import type { Op } from '../mesh/ops.js';
import { BatchBuilder } from './batch-builder.js';
import type { Binding } from './binding.js';
import { Log } from './log.js';
import { Origin } from './origin.js';
import { Outflow } from './outflow.js';
import { DEFAULT_WINDOW, FULL_WINDOW_BYTES, NARROW_WINDOW_BYTES } from './windows.js';

/**
 * The origin of a broadcast sender. All bindings share one log. Those that are level with its head are live, and get
 * each batch once per link; one that is behind, after a late join or a change of route, is sent its own copies.
 */
export class BroadcastOrigin extends Origin {
  private readonly log = new Log(() => this.makeBuilder());
  private builder: BatchBuilder | undefined;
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
    if (this.targets.size === 0 && !this.searching) return;
    if (this.searching) this.acceptedInSearch = this.log.end + 1;
    if (this.log.append(value)) this.serveNow();
    else if (!this.scheduled) this.serveSoon();
  }

  serveSoon(): void {
    this.scheduled = true;
    this.mesh.agenda.soon(this);
  }

  flush(): void {
    this.scheduled = false;
    this.serveNow();
    if (this.blocked && this.measureRoom()) this.wake();
    this.reportLeftOut();
  }

  override wake(): void {
    this.blocked = false;
    if (this.head < this.acceptedInSearch) this.mesh.agenda.soon({ flush: () => this.serveNow() });
    super.wake();
  }

  serveNow(): void {
    const { log } = this;
    log.seal();
    if (!this.holding || this.system) this.advanceHead();
    for (const binding of this.bindings.values()) {
      if (!binding.live) this.catchUp(binding);
      if (this.blocked || binding.flow.cursor < log.end) binding.starved ||= !binding.flow.hasRoom;
      binding.followUp();
    }
    this.trim();
    // Credit may have been recalled, and a link may have filled up.
    this.limit = 0;
  }

  protected bindingsChanged(): void {
    this.reportLeftOut();
    this.log.reformat();
    this.limit = 0;
    if (!this.searching) this.found = undefined;
    if (this.log.end > 0 || this.bindings.size > 0 || this.blocked) this.serveSoon();
  }

  protected openFlow({ key, room }: Op<'join'>): Outflow {
    const { log } = this;
    log.seal();
    const first = this.searching && !this.found?.has(key);
    if (first) (this.found ??= new Set()).add(key);
    return new Outflow(log, first ? log.start : this.head, room, NARROW_WINDOW_BYTES);
  }

  private makeBuilder(): BatchBuilder {
    const required = [...this.bindings.values()].map((binding) => binding.format);
    const offered: Neighbour[] = this.searching ? [...this.offering.offers.keys()] : [];
    const leftOut = this.builder?.leftOut;
    this.builder = new BatchBuilder(
      required,
      offered.map((neighbour) => neighbour.wire.format),
    );
    this.builder.leftOut = leftOut;
    return this.builder;
  }

  /** A value that was accepted before any remote receiver was known cannot fail its send any more. */
  private reportLeftOut(): void {
    const cause = this.builder?.leftOut;
    if (!cause || this.bindings.size === 0) return;
    this.builder!.leftOut = undefined;
    const id = this.id.toString();
    const error = new ChanmeshError(cause.code, `A message on ${id} cannot cross a link: ${cause.message}`, {
      cause,
      id,
    });
    this.mesh.turns.run(() => (this.system ? undefined : this.mesh.port.fault(error)));
  }

  private measureRoom(): boolean {
    const { log } = this;
    const keepsAll = this.searching && !this.system;
    let limit = keepsAll ? DEFAULT_WINDOW : Infinity;
    let byteLimit = keepsAll ? FULL_WINDOW_BYTES : Infinity;
    for (const { flow, hop, lagging } of this.targets) {
      if (lagging) continue;
      limit = hop.neighbour.congests(this) ? 0 : Math.min(limit, flow.limit);
      byteLimit = Math.min(byteLimit, flow.byteLimit);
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
      if (!binding.live) this.catchUp(binding);
      if (!binding.live) continue;
      // What many new senders accepted during their searches can add up to more than the link may hold.
      if (this.head < this.acceptedInSearch && binding.hop.neighbour.congests(this)) return;
      limit = Math.min(limit, binding.flow.limit);
      byteLimit = Math.min(byteLimit, binding.flow.byteLimit);
    }
    while (this.head < limit && log.offsetOf(this.head) < byteLimit) {
      const batch = log.read(this.head, limit);
      for (const branch of this.branches) branch.send(this.head, batch);
      this.head += batch.count;
    }
    for (const { flow, live } of this.bindings.values()) if (live) flow.cursor = this.head;
  }

  private catchUp(binding: Binding): void {
    const { flow, endAt } = binding;
    if (binding.endSent) return;
    if (binding.lagging) this.mesh.port.dropped(flow.skipDropped());
    flow.transmit(binding.hop, false, Math.min(this.head, endAt ?? Infinity));
    // One that lagged must have room to spare, or a slow receiver would hold up the others again and again.
    const recovered = !this.system && flow.consumed === this.log.end && flow.hasRoom;
    if (flow.cursor === this.head && (!binding.lagging || recovered)) binding.setLive(true);
  }

  private trim(): void {
    const { log } = this;
    if (this.searching && !this.system) return;
    let needed = this.head;
    let wanted = this.searching ? 0 : this.head;
    for (const { flow, lagging } of this.bindings.values()) {
      if (lagging) wanted = Math.min(wanted, flow.consumed);
      else needed = Math.min(needed, flow.consumed);
    }
    log.trim(Math.min(needed, wanted));
    if (wanted >= needed) return;
    // For bindings that lag, a window's worth of the newest messages is kept.
    const overfull = (): boolean => log.end - log.start > DEFAULT_WINDOW || log.keptBytes > FULL_WINDOW_BYTES;
    while (overfull() && log.dropOldest(Math.min(needed, log.sealed - 1)));
  }
}
