import type { Timeouts } from '@chanmesh/link/extension';
import type { PeerInfo } from '@chanmesh/router';
import { type ChanmeshError, printable } from '@chanmesh/router/base';
import type { Format } from '../wire/batch.js';
import type { Op } from '../wire/ops.js';
import type { Wire } from '../wire/wire.js';
import type { Runtime } from './runtime.js';
import { type Need, Tickets } from './tickets.js';

/** `'stalled'` is interrupted for so long that streams should take another way if there is one. */
export type LinkState = 'open' | 'interrupted' | 'stalled' | 'closed';

/** One end's options for a link, with their defaults. */
interface LinkTerms {
  readonly peer: PeerInfo;
  readonly relay: boolean;
  readonly shareLogs: boolean;
  readonly window: number;
  readonly overflow: 'wait' | 'drop-oldest' | 'close';
  /** Whether `'wait'` was chosen, and is not just the default. */
  readonly insists: boolean;
  readonly timeouts: Timeouts;
  /** Whether the peer is told the whole namespace unasked. */
  readonly seesNamespace: boolean;
}

/** The sending side of one link, and all that the floors above know of it. */
export class PeerLink {
  /** Names the peer in messages. */
  readonly title: string;
  readonly format: Format;
  readonly tickets: Tickets;
  private current: LinkState = 'open';
  private peerWants = 0;
  private lastNumber = 0;
  private readonly counts = { messages: 0, control: 0 };
  private readonly awaitingDrain = new Set<{ wake(): void }>();

  /** `abort` ends the link at once. */
  constructor(
    private readonly runtime: Runtime,
    private readonly wire: Wire,
    readonly terms: LinkTerms,
    readonly abort: (error: ChanmeshError) => void,
  ) {
    const { name, address, router } = terms.peer;
    this.title = name === undefined ? `router ${address ?? router}` : `router "${printable(name)}"`;
    this.format = wire.format;
    this.tickets = new Tickets(runtime, this, terms.timeouts.stall, terms.overflow === 'wait');
  }

  get state(): LinkState {
    return this.current;
  }

  get interrupted(): boolean {
    return this.current === 'interrupted' || this.current === 'stalled';
  }

  get congested(): boolean {
    return this.wire.congested;
  }

  get sent(): { readonly messages: number; readonly control: number } {
    return this.counts;
  }

  become(state: LinkState): void {
    if (this.current !== 'closed') this.current = state;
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

  /** For a label or a route. */
  nextNumber(): number {
    return ++this.lastNumber;
  }

  send(lane: number, op: Op): void {
    if (this.current === 'closed') return;
    if ('batch' in op) this.counts.messages += op.batch.count;
    else this.counts.control++;
    this.wire.send(lane, op);
    this.runtime.scheduler.sentOn(this.wire);
  }

  /** Sends as part of the current cause, which then waits for the peer's answer as far as it needs that. */
  tell(lane: number, op: Op, need: Need = 'essential'): void {
    const { cause } = this.runtime.turns;
    const { current } = this;
    const hopeless = current === 'closed' || (need === 'brief' && current === 'stalled');
    if (hopeless) cause?.hold().release(need === 'essential' || current === 'stalled');
    const waits = cause && !hopeless && (need !== 'optional' || !this.interrupted);
    op.ticket = waits ? this.tickets.issue(cause, need) : 0;
    this.send(lane, op);
  }

  /** Whether senders should hold off. If so, `sender` is woken when they need not. */
  congests(sender: { wake(): void }): boolean {
    if (!this.wire.congested || this.terms.overflow !== 'wait' || this.current === 'closed') return false;
    this.awaitingDrain.add(sender);
    return true;
  }

  wakeSenders(): void {
    const senders = [...this.awaitingDrain];
    this.awaitingDrain.clear();
    for (const sender of senders) sender.wake();
  }
}
