import type { Timeouts } from '@chanmesh/link/extension';
import type { Id, PeerInfo } from '@chanmesh/router';
import { type ChanmeshError, printable } from '@chanmesh/router/base';
import type { Format } from '../wire/batch.js';
import { versionOf } from '../wire/codes.js';
import { MESH_VERSION } from '../wire/greeting.js';
import { hasBatch, type Op } from '../wire/ops.js';
import type { Wire } from '../wire/wire.js';
import { DelayedAcks } from './delayed-acks.js';
import { HoldUps } from './hold-ups.js';
import { Liveness, type Presence } from './liveness.js';
import type { Runtime } from './runtime.js';
import { type Need, Tickets } from './tickets.js';

export type LinkState = 'open' | 'interrupted' | 'closed';

/** One end's options for a link, with their defaults. */
interface LinkTerms {
  readonly peer: PeerInfo;
  readonly name: string | undefined;
  /** Of the mesh protocol. */
  readonly version: number;
  readonly relay: boolean;
  readonly shareLogs: boolean;
  readonly window: number;
  readonly overflow: 'wait' | 'drop-oldest' | 'close';
  /** Whether `'wait'` was chosen, and is not just the default. */
  readonly insists: boolean;
  readonly timeouts: Timeouts;
  readonly bufferedBytes: number;
  /** Whether the peer is told the whole namespace unasked. */
  readonly seesNamespace: boolean;
}

export interface LinkOwner {
  /** A number that changes whenever anything comes from the peer. */
  signsOfLife(): number;
  /** Ends the link at once. */
  abort(error: ChanmeshError): void;
  presenceChanged(now: Presence, before: Presence): void;
  /** Whether a receiver of `id` may lie at or behind the peer; with `calls`, a server. */
  mayWant(id: Id, calls: boolean): boolean;
  /** Senders keep waiting for receivers behind the link. */
  setsPace(id: Id): void;
  /** The router holds this many more bytes for the peer. */
  grew(bytes: number): void;
}

/** A line of calls that keeps notes for a router at or beyond the link's peer. It can be cut without the link. */
export interface HeldLine {
  readonly title: string;
  readonly heldBytes: number;
  cut(): void;
}

/** The sending side of one link, and all that the floors above know of it. */
export class PeerLink {
  /** Names the peer in messages. */
  readonly title: string;
  readonly format: Format;
  readonly tickets: Tickets;
  readonly liveness: Liveness;
  readonly holdUps: HoldUps;
  readonly acks: DelayedAcks;
  /** Whether the peer's version has every message. */
  readonly speaksAll: boolean;
  /** The routes on which a sender waits for the peer. */
  private readonly awaited = new Set<object>();
  private lines: Set<HeldLine> | undefined;
  private inHandover = false;
  private leaving = false;
  private current: LinkState = 'open';
  private peerWants = 0;
  private lastNumber = 0;
  private messagesSent = 0;
  private controlSent = 0;
  private unwritten = false;
  private readonly awaitingDrain = new Set<{ wake(): void }>();

  constructor(
    private readonly runtime: Runtime,
    private readonly wire: Wire,
    readonly terms: LinkTerms,
    private readonly owner: LinkOwner,
  ) {
    const { name, address, router } = terms.peer;
    const peer = name === undefined ? `router ${address ?? router}` : `router "${printable(name)}"`;
    this.title = terms.name === undefined ? peer : `${peer} (link "${printable(terms.name)}")`;
    this.format = wire.format;
    this.speaksAll = terms.version >= MESH_VERSION;
    this.tickets = new Tickets(runtime, this, terms.overflow === 'wait');
    // Within a process there is no write to save.
    this.acks = new DelayedAcks(runtime, terms.version > 2 && wire.format.codec !== undefined);
    this.holdUps = new HoldUps(runtime.clock, (id) => owner.setsPace(id));
    this.liveness = new Liveness(runtime.clock, terms.timeouts.stall, {
      signsOfLife: () => owner.signsOfLife(),
      owes: () => this.tickets.anyOut || this.awaited.size > 0,
      ping: () => this.send(0, { op: 'probe', label: 0, ticket: this.tickets.blank() }),
      changed: (now, before) => runtime.turns.run(() => this.onPresence(now, before)),
    });
  }

  /** Whether the peer is absent, or has just lost its connection. */
  get silent(): boolean {
    return this.liveness.presence !== 'present';
  }

  get absent(): boolean {
    return this.liveness.presence === 'absent';
  }

  /** How many milliseconds closing waits for a silent peer, here or beyond, for which there are messages. */
  get closingPatience(): number {
    return this.terms.timeouts.drain / 10;
  }

  /** Whether it carries what other routers send. It does not while a leaf moves from one link to another. */
  get relays(): boolean {
    return this.terms.relay && !this.inHandover;
  }

  get handingOver(): boolean {
    return this.inHandover;
  }

  /** Whether this router is a leaf that is giving the link up for another, which it may not have found yet. */
  get moving(): boolean {
    return this.leaving;
  }

  get state(): LinkState {
    return this.current;
  }

  get interrupted(): boolean {
    return this.current === 'interrupted';
  }

  get congested(): boolean {
    return this.wire.congested;
  }

  get sent(): { readonly messages: number; readonly control: number } {
    return { messages: this.messagesSent, control: this.controlSent };
  }

  get heldLines(): HeldLine[] {
    return [...(this.lines ?? [])];
  }

  become(state: LinkState): void {
    if (this.current === 'closed') return;
    this.current = state;
    if (state === 'open') this.liveness.heard();
    else if (state === 'interrupted') this.liveness.disconnected();
    else for (const part of [this.liveness, this.holdUps]) part.stop();
    if (state === 'closed') this.acks.stopWaiting();
  }

  setHandingOver(on: boolean): void {
    this.inHandover = on;
  }

  setMoving(on: boolean): void {
    this.leaving = on;
  }

  abort(error: ChanmeshError): void {
    this.owner.abort(error);
  }

  mayWant(id: Id, calls: boolean): boolean {
    return this.owner.mayWant(id, calls);
  }

  grew(bytes: number): void {
    this.owner.grew(bytes);
  }

  setHeldLine(line: HeldLine, on: boolean): void {
    if (on) (this.lines ??= new Set()).add(line);
    else this.lines?.delete(line);
  }

  /** A sender waits for an answer on this route, or no longer. */
  setAwaited(route: object, on: boolean): void {
    if (!on) return void this.awaited.delete(route);
    this.awaited.add(route);
    this.liveness.expect();
  }

  /** Whether the peer's latest `wants` has any of these flags. */
  wants(flags: number): boolean {
    return (this.peerWants & flags) !== 0;
  }

  /** Returns the flags that are new. */
  onWants(flags: number): number {
    const gained = flags & ~this.peerWants;
    this.peerWants = flags;
    return gained;
  }

  /** Whether the peer's version has this message. */
  understands(op: Op): boolean {
    return this.speaksAll || this.terms.version >= versionOf(op);
  }

  /** For a label or a route. */
  nextNumber(): number {
    return ++this.lastNumber;
  }

  send(lane: number, op: Op): void {
    if (this.current === 'closed' || !this.understands(op)) return;
    if (hasBatch(op)) this.messagesSent += op.batch.count;
    else this.controlSent++;
    this.wire.send(lane, op);
    if (this.unwritten) return;
    this.unwritten = true;
    this.acks.ride();
    this.runtime.scheduler.writeSoon(this);
  }

  /** Writes now what would be written at the end of the turn. */
  flush(): void {
    this.unwritten = false;
    this.wire.flush();
  }

  /** Sends as part of the current cause, which then waits for the peer's answer as far as it needs that. */
  tell(lane: number, op: Op, need: Need | (() => Need) = 'essential'): void {
    if (!this.understands(op)) return;
    op.ticket = this.ticketFor(need);
    this.send(lane, op);
  }

  /** A ticket of the current cause, or 0 if that does not wait for the peer. */
  ticketFor(need: Need | (() => Need)): number {
    const { cause } = this.runtime.turns;
    if (this.current === 'closed') cause?.hold().release(need !== 'optional' && need !== 'brief');
    const waits = cause && this.current !== 'closed' && (need !== 'optional' || !this.silent);
    return waits ? this.tickets.issue(cause, need) : 0;
  }

  /** Whether senders should hold off. If so, `sender` is woken when they need not. */
  congests(sender: { wake(): void }): boolean {
    if (!this.wire.congested || this.terms.overflow !== 'wait' || this.current === 'closed') return false;
    this.awaitingDrain.add(sender);
    return true;
  }

  /** Wakes `sender` once the link is no longer congested, or has resumed. */
  whenDrained(sender: { wake(): void }): void {
    this.awaitingDrain.add(sender);
  }

  wakeSenders(): void {
    const senders = [...this.awaitingDrain];
    this.awaitingDrain.clear();
    for (const sender of senders) sender.wake();
  }

  private onPresence(now: Presence, before: Presence): void {
    if (this.current === 'closed') return;
    const { turns } = this.runtime;
    const tell = (): void => this.owner.presenceChanged(now, before);
    // The mesh finds its way round an absent peer before anything passes that over.
    if (now === 'absent') turns.afterPresent(tell, () => this.absent && this.tickets.onAbsent());
    else tell();
  }
}
